"""Running the ``wsgisec`` command on files in the working directory."""

import shlex
from pathlib import Path

from click.testing import CliRunner

from wsgisec.cli import main


def run(command, **files):
    """First writes each of ``files`` as NAME.toml."""
    for name, text in files.items():
        Path(f"{name}.toml").write_text(text, encoding="utf-8")
    return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
