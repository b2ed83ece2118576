import base64

import pytest

from tests.support.callers import FORBIDDEN, SIGN_IN, call_as, guarded
from tests.support.wsgi import person
from wsgisec import ConfigError, Impostor, Role, Rule, Rules

ANN = person("Ann", "Own")
RULES = Rules(
    [
        Rule("/", require="authenticated"),
        Rule("/admin", require="role:Admin"),
        Rule("/own", require="role:Own"),
    ],
    roles={"Admin": Role(includes="User")},
)
MARK = "X-Wsgisec-Impostor"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "Impostors.xml"
    path.write_text('<impostors><impostor name="ann" roles="Admin"/></impostors>')
    return path


def test_a_listed_user_keeps_their_identity_and_gets_exactly_the_listed_roles(echo, file, development, audit):
    app = guarded(echo, RULES, Impostor(file))
    admitted, refused = call_as(ANN, app, "/admin"), call_as(ANN, app, "/own")
    assert admitted.json == {
        "name": "Ann",
        "roles": ["Admin", "User"],
        "scheme": "test",
        "remote_user": "Ann",
    }
    assert refused.outcome == FORBIDDEN
    assert [admitted.headers[MARK], refused.headers[MARK]] == ["active"] * 2
    assert (audit()[0]["roles"], audit()[0]["real_roles"]) == (["Admin", "User"], ["Own"])


@pytest.mark.parametrize(
    ("caller", "expected"), [(None, SIGN_IN), (person("bob"), FORBIDDEN), (person("CORP\\ann"), FORBIDDEN)]
)
def test_others_are_untouched(echo, file, development, caller, expected):
    result = call_as(caller, guarded(echo, RULES, Impostor(file)), "/admin")
    assert (result.outcome, echo.calls) == (expected, [])
    assert MARK not in result.headers


def test_saving_the_file_changes_the_next_request(echo, file, development, caplog):
    file.unlink()
    app = guarded(echo, RULES, Impostor(file))
    assert "there is no such file" in caplog.text
    steps = [('{"ann": ["A"]}', ["A"]), ('{"ann": ["B"]}', ["B"]), ('{"ann": [', ["B"]), ('{"ann": []}', [])]
    for text, roles in steps:
        file.write_text(text)
        assert call_as(ANN, app).json["roles"] == roles
    file.unlink()
    assert call_as(ANN, app).json["roles"] == ["Own"]


def test_a_broken_file_stops_start_up(file, development):
    file.write_text("<impostors>\n<impostor")
    with pytest.raises(ConfigError, match=r"Impostors\.xml: line 2: broken XML"):
        Impostor(file)


@pytest.mark.parametrize(("mode", "enabled"), [("development", None), ("test", None), ("", True)])
def test_it_acts_in_development_and_test_or_when_code_says_so(echo, file, monkeypatch, mode, enabled):
    monkeypatch.setenv("WSGISEC_ENV", mode)
    assert call_as(ANN, guarded(echo, RULES, Impostor(file, enabled=enabled)), "/admin").status == 200


@pytest.mark.parametrize(
    ("mode", "enabled"), [("", None), ("production", None), ("dev", None), ("test", False)]
)
def test_otherwise_it_warns_once_and_never_opens_the_file(echo, file, monkeypatch, caplog, mode, enabled):
    monkeypatch.setenv("WSGISEC_ENV", mode)
    monkeypatch.delattr("wsgisec.files.watched.read_bytes")
    assert call_as(ANN, guarded(echo, RULES, Impostor(file, enabled=enabled))).json["roles"] == ["Own"]
    (warning,) = caplog.messages
    assert "the impostor file is ignored" in warning


@pytest.mark.parametrize(("mode", "enabled"), [("production", True), (" Production", True), ("", "false")])
def test_it_cannot_be_switched_on_in_production_or_by_mistake(file, monkeypatch, mode, enabled):
    monkeypatch.setenv("WSGISEC_ENV", mode)
    with pytest.raises(ConfigError, match="enabled"):
        Impostor(file, enabled=enabled)


def test_a_name_in_the_file_may_have_the_default_domain(echo, file, development, caplog):
    file.write_text('{"ann@corp": ["Admin"]}')
    app = guarded(echo, RULES, Impostor(file, default_domain="CORP"), default_domain="CORP")
    assert not caplog.messages
    assert call_as(ANN, app, "/admin").outcome == 200


@pytest.mark.parametrize(
    "text", [b"\xff", b"[]", b"7", b"[" * 3000, b'["ann", 7]', b'["ann", ["A"]]'], ids=len
)
def test_a_switcher_cookie_that_cannot_be_read_is_passed_over(echo, file, development, text):
    def roles(*cookies):
        header = "; ".join(f"wsgisec_roles={base64.urlsafe_b64encode(each).decode()}" for each in cookies)
        return call_as(ANN, app, headers={"Cookie": header}).json["roles"]

    app = guarded(echo, RULES, Impostor(file, switcher=True))
    assert roles(text) == ["Admin", "User"]
    assert roles(text, b'["ann", "Ticked"]') == ["Ticked"]


def test_a_switcher_in_quotes_is_not_taken_for_true(file, development):
    with pytest.raises(ConfigError, match="without quotes"):
        Impostor(file, switcher="false")


def test_the_switcher_is_off_unless_asked_for(echo, file, development):
    cookie = {"Cookie": "wsgisec_roles=" + base64.urlsafe_b64encode(b'["ann", "Ticked"]').decode()}
    assert call_as(ANN, guarded(echo, RULES, Impostor(file)), headers=cookie).json["roles"] == [
        "Admin",
        "User",
    ]
