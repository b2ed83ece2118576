"""Uses an installed wsgisec as a new user would. .ci/package runs it in an empty folder."""

import os
import subprocess
import sys
from pathlib import Path

from werkzeug.test import Client
from werkzeug.wrappers import Response

import wsgisec

BROWSER = {"Accept": "text/html"}
ADMIN = {"path": "/", "require": "role:Admin"}


def impostors() -> None:
    """Without extras."""
    os.environ["WSGISEC_ENV"] = "development"
    config = {"scheme": [{"type": "remote_user"}], "impostor": {"file": "Impostors.xml"}, "rule": [ADMIN]}
    Path("Impostors.xml").write_text("<impostors/>")
    client = Client(wsgisec.protect(Response("ok"), config))
    alice = {"environ_base": {"REMOTE_USER": "alice"}, "headers": BROWSER}
    assert "403 Forbidden" in client.get("/", **alice).text
    Path("Impostors.xml").write_text('<impostors><impostor name="alice" roles="Admin"/></impostors>')
    assert client.get("/", **alice).text == "ok"
    assert client.get("/auth/diagnostics", **alice).status_code == 200

    subprocess.run(["wsgisec", "init"], check=True, capture_output=True)
    subprocess.run(["wsgisec", "explain", "--user", "alice", "GET", "/"], check=True, capture_output=True)
    Path("wsgisec.toml").write_text("[accounts]\n")
    listing = subprocess.run(["wsgisec", "user", "list"], capture_output=True, text=True)
    assert 'pip install "wsgisec[accounts]"' in listing.stderr, listing.stderr


def accounts() -> None:
    """The migrations and the templates are inside the package."""
    Path("wsgisec.toml").write_text(
        'accounts = {}\nscheme = [{ type = "session" }]\nrule = [{ path = "/", require = "role:Admin" }]\n'
    )
    add = ["wsgisec", "user", "add", "alice", "--role", "Admin", "--password-stdin"]
    subprocess.run(add, input=b"a long password\n", check=True, capture_output=True)
    client = Client(wsgisec.protect(Response("ok"), "wsgisec.toml"))
    assert 'name="password"' in client.get("/", headers=BROWSER, follow_redirects=True).text
    form = {"username": "alice", "password": "a long password"}
    assert client.post("/auth/sign-in", data=form, follow_redirects=True).text == "ok"


assert Path(wsgisec.__file__).is_relative_to(sys.prefix), "this is not the installed copy"
assert Path(wsgisec.__file__).with_name("py.typed").exists()
{"impostors": impostors, "accounts": accounts}[sys.argv[1]]()
