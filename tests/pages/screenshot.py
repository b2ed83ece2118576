"""Takes the manual's picture of the diagnostics page: ``python -m tests.pages.screenshot``."""

import logging
import os
import tempfile
from contextlib import chdir
from pathlib import Path

from tests.support.browser import chromium
from tests.support.docs import block
from tests.support.servers import ROOT, served_in_thread
from tests.support.wsgi import Echo, call
from wsgisec import protect
from wsgisec.testing import acting_as


def main():
    os.environ["WSGISEC_ENV"] = "development"
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("wsgisec.toml").write_text(block("docs/diagnostics.md", "toml", "[roles.Clerk]"))
        app = protect(Echo())
    with acting_as("alice", "Clerk"):
        call(app, "/orders")
        call(app, "/orders/7", "DELETE", environ={"REMOTE_ADDR": "10.0.0.7"})
    with served_in_thread(app) as url, chromium() as browser:
        page = browser.new_page(viewport={"width": 960, "height": 600})
        page.goto(
            f"{url}/auth/diagnostics?method=DELETE&path=/orders/7&user=alice&roles=Clerk&address=10.0.0.7"
        )
        page.screenshot(path=ROOT / "docs/images/diagnostics.png", full_page=True)


if __name__ == "__main__":
    main()
