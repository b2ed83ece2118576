from contextlib import closing

import pytest

import wsgisec
from tests.support.docs import block, blocks

PAGE = "docs/account-store.md"


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch, cheap_hashes):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DATABASE_URL", "sqlite:///accounts.db")
    for name in ("WSGISEC_SECRET", "WSGISEC_OLD_SECRET", "SMTP_PASSWORD"):
        monkeypatch.setenv(name, f"the value of {name}")
    (tmp_path / "staff.py").write_text(block(PAGE, "python", "class Staff"))


@pytest.mark.parametrize("text", blocks(PAGE, "toml"), ids=lambda text: text.split()[1])
def test_each_configuration_opens_a_store(tmp_path, text):
    (tmp_path / "wsgisec.toml").write_text(text)
    with closing(wsgisec.open_accounts().store) as store:
        store.check()
    assert (tmp_path / "accounts.db").exists()


def test_the_python_example_does_what_it_says(tmp_path):
    (tmp_path / "wsgisec.toml").write_text(blocks(PAGE, "toml")[0])
    example = {}
    exec(block(PAGE, "python", "open_accounts"), example)
    with closing(example["accounts"].store):
        alice = example["accounts"].users.get("alice")
    assert (alice.roles, alice.suspended) == ({"User", "Manager"}, True)
