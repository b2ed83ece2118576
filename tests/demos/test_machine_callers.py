"""The examples of docs/machine-callers.md. Its commands call the intranet as they stand."""

import json
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wsgisec
from tests.conftest import unavailable
from tests.support.docs import blocks
from tests.support.servers import ROOT, free_port, running
from tests.support.wsgi import call
from wsgisec.layers import Gates

PAGE = "docs/machine-callers.md"


def test_one_path_is_called_with_each_kind_of_credential(tmp_path):
    if not shutil.which("curl"):
        unavailable("curl")
    demo, port = tmp_path / "demo_flask", free_port()
    shutil.copytree(ROOT / "demo_flask", demo, ignore=shutil.ignore_patterns("*.db*", ".secret"))
    (demo / ".secret").write_text(secret := secrets.token_hex(32))
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").write_text(f'PATH="{Path(sys.executable).parent}:$PATH"')
    env = {"WSGISEC_SECRET": secret}
    subprocess.run([sys.executable, "sample_users.py"], cwd=demo, env=os.environ | env, check=True)
    script = "".join(blocks(PAGE, "sh")).replace(":8000", f":{port}")
    serve = [sys.executable, "-m", "wsgisec", "serve", f"--port={port}", "intranet:app"]
    with running(serve, port, cwd=demo, env=env):
        direct = os.environ | {"no_proxy": "127.0.0.1"}
        printed = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=direct, timeout=120)
    answers = [json.loads(line) for line in printed.splitlines()]
    outcomes = [answer.get("reason") or answer["reports"][0]["title"] for answer in answers]
    report = "Sales by region"
    assert outcomes == [report, report, "revoked", report, "replayed", report]


@pytest.mark.parametrize("config", blocks(PAGE, "toml"), ids=["schemes", "signed headers", "tokens"])
def test_each_configuration_loads(config, tmp_path, monkeypatch, echo):
    monkeypatch.setenv("WSGISEC_SECRET", secrets.token_hex(32))
    (tmp_path / "wsgisec.toml").write_text(config)
    app = wsgisec.protect(echo, tmp_path / "wsgisec.toml")
    assert call(app).outcome == (401, "not_authenticated")
    for layer in app.layers:
        if isinstance(layer, Gates):
            layer.accounts.store.close()
