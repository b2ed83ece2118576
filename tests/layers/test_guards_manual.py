import shlex

from tests.support.docs import block
from tests.support.readers import guarded
from tests.support.wsgi import call
from wsgisec import protect

PAGE = "docs/guards.md"


def test_each_command_gets_the_answer_beside_it(echo, tmp_path):
    (tmp_path / "wsgisec.toml").write_text(block(PAGE, "toml", "[cors]"))
    app = protect(echo, tmp_path / "wsgisec.toml")
    for line in block(PAGE, "sh", "curl").splitlines():
        command, _, promised = line.partition(" # ")
        _, *words, url = shlex.split(command)
        options = dict(zip(words[::2], words[1::2], strict=True))
        headers = [options["-H"].split(": ")] if "-H" in options else []
        body = options.get("-d", "").encode()
        result = call(
            app, url.removeprefix("localhost:8000"), "POST" if body else "GET", headers=headers, body=body
        )
        assert promised == f"{result.status} {result.json.get('reason', '')}".strip()


def test_the_layer_counts_values_wherever_they_are(echo):
    names = {}
    exec(block(PAGE, "python", "OrderLimit"), names)
    app = guarded(echo, layers=[names["OrderLimit"]()])
    assert call(app, "/?item=1", "POST", json={"item": [2, 3, 4]}).outcome == (400, "too_many_items")
    assert call(app, "/?item=1", "POST", json={"item": [2, 3]}).outcome == 200
