import json

import pytest

from tests.support.callers import FORBIDDEN, answering, call_as, guarded, named_caller
from tests.support.wsgi import BROWSER, call, person
from wsgisec import Authenticate, Authorize, Event, Phase, Pipeline, Refused, Rule
from wsgisec.schemes import RemoteUser

ANN = person("ann", "User")
RULES = [Rule("/", require="authenticated"), Rule("/admin", require="role:Admin")]
OPEN = [Rule("/**", public=True)]


def raising(error):
    def step(*_):
        raise error

    return step


class Token:
    name, challenge = "token", 'Token realm="api"'

    def authenticate(self, context):
        return None


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("//admin/users", "double slash"),
        ("/admin//users", "double slash"),
        ("/x/../admin", '".." segment'),
        ("/admin/./users", '".." segment'),
        ("/admin/%2E%2E", '".." segment'),
        ("admin/users", "start with a slash"),
        ("/admin/users%0A", "control character"),
        ("/admin%00", "control character"),
        ("/ad%FFmin", "UTF-8"),
    ],
)
def test_a_path_that_frameworks_read_differently_reaches_no_layer(echo, path, cause):
    app = guarded(echo, OPEN)
    app.on(Phase.BEGIN_REQUEST, raising(AssertionError()))
    result = call(app, path)
    assert result.outcome == (400, "bad_path")
    assert cause in result.json["detail"]
    assert not echo.calls


@pytest.mark.parametrize(
    ("path", "expected"),
    [("", 200), ("/.well-known/a..b", 200), ("/%2561dmin", 200), ("/admin%2Fusers", FORBIDDEN)],
)
def test_path_info_is_judged_as_the_server_decoded_it(echo, path, expected):
    assert call_as(ANN, guarded(echo, RULES), path).outcome == expected


def test_a_method_in_lower_case_is_refused(echo):
    assert call(guarded(echo, OPEN), "/", "get").outcome == (400, "bad_method")
    assert not echo.calls


def test_pyramids_virtual_root_header_is_dropped(echo):
    call(guarded(echo, OPEN), headers={"X-Vhm-Root": "/admin"})
    assert "HTTP_X_VHM_ROOT" not in echo.calls[0]


@pytest.mark.parametrize(
    ("layers", "path", "status", "challenges"),
    [
        pytest.param([Authenticate(Token(), named_caller)], "/", 401, [Token.challenge, "Session"], id="all"),
        pytest.param([Authenticate(Token(), named_caller)], "/api", 401, [Token.challenge], id="taken here"),
        pytest.param([Authenticate(RemoteUser())], "/", 403, [], id="remote_user alone"),
        pytest.param([Authenticate(RemoteUser(), Token())], "/", 401, [Token.challenge], id="not alone"),
        pytest.param([], "/", 401, ["Session"], id="no scheme"),
        pytest.param(
            [Authenticate(RemoteUser()), Authenticate(Token()).only("/api")], "/", 403, [], id="only"
        ),
        pytest.param([Authenticate(Token()).only("/api")], "/api", 401, [Token.challenge], id="only here"),
    ],
)
def test_a_caller_who_is_not_signed_in_gets_the_challenges_that_help(echo, layers, path, status, challenges):
    result = call(Pipeline(echo, [*layers, Authorize([*RULES, Rule("/api", schemes="token")])]), path)
    assert result.outcome == (status, "not_authenticated")
    assert result.headers.getlist("WWW-Authenticate") == challenges
    assert not echo.calls


def test_a_refusal_that_is_raised_again_and_again_is_not_changed():
    constant = Refused("not_authenticated", "Sign in.")
    app = Authenticate(Token()).wrap(raising(constant))
    assert call(app).headers == call(app).headers
    assert constant.headers == []


@pytest.mark.parametrize(
    ("headers", "kind"),
    [
        (BROWSER, "text/html"),
        ({"Accept": "text/html,*/*"}, "text/html"),
        ({"Accept": "text/html", "Sec-Fetch-Mode": "cors"}, "application/problem+json"),
        ({}, "application/problem+json"),
    ],
)
def test_a_browser_gets_a_page_and_others_a_problem_and_neither_is_stored(echo, headers, kind):
    result = call_as(ANN, guarded(echo, RULES), "/admin", headers=headers)
    assert (result.status, result.headers["Content-Type"].partition(";")[0]) == (403, kind)
    assert set(result.headers.getlist("Cache-Control")) == {"no-store"}


@pytest.mark.parametrize("headers", [BROWSER, {}])
@pytest.mark.parametrize("mode", ["development", "test", "production", ""])
def test_rules_are_shown_to_the_caller_only_in_development(echo, monkeypatch, mode, headers):
    monkeypatch.setenv("WSGISEC_ENV", mode)
    result = call_as(ANN, guarded(echo, RULES), "/admin", headers=headers)
    assert ("role:Admin" in result.text) == (mode == "development")


@pytest.mark.parametrize(("path", "text"), [("/admin", "forbidden"), ("//", "bad_path"), ("/", "own")])
def test_one_function_renders_every_refusal(path, text):
    def render(context, refusal):
        return answering(refusal.reason, f"{refusal.status} No", refusal.headers)

    app = guarded(raising(Refused("own", "Ours.")), RULES, renderer=render)
    assert call_as(ANN, app, path).text == text


def test_a_renderer_that_refuses_does_not_loop(echo):
    app = guarded(echo, RULES, renderer=lambda context, refusal: raising(refusal))
    with pytest.raises(Refused):
        call(app)


def test_a_refused_subscriber_can_change_the_refusal_but_not_lift_it(echo):
    app = guarded(echo, RULES)
    app.on(Event.REFUSED, raising(Refused("not_found", "Nothing here.", status=404)))
    assert call_as(ANN, app, "/admin").outcome == (404, "not_found")
    assert not echo.calls


def test_a_refusal_is_one_audit_record_with_both_users_and_no_secret(echo, audit):
    app = guarded(echo, RULES)
    app.on(Phase.POST_AUTHENTICATE_REQUEST, lambda context: setattr(context, "principal", person("bob")))
    call_as(ANN, app, "/")
    call_as(
        ANN, app, "/admin/x?token=hunter2", "POST", headers={"Cookie": "s=hunter2"}, form={"p": "hunter2"}
    )
    assert audit() == [
        {
            "event": "refused",
            "user": "bob",
            "real_user": "ann",
            "roles": [],
            "real_roles": ["User"],
            "scheme": "test",
            "method": "POST",
            "path": "/admin/x",
            "client_ip": "127.0.0.1",
            "reason": "forbidden",
            "status": 403,
            "detail": "You are not allowed to do this.",
            "rule": 'rule ("/admin"): require role:Admin',
        }
    ]


def test_a_name_cannot_forge_an_audit_line(echo, audit, caplog):
    call_as(person("a\nb\u2028c"), guarded(echo, RULES), "/admin")
    (line,) = caplog.messages[0].splitlines()
    assert [json.loads(line)] == audit()


def test_a_refusal_is_recorded_even_if_a_subscriber_crashes(echo, audit):
    app = guarded(echo, RULES)
    app.on(Event.REFUSED, raising(OSError()))
    with pytest.raises(OSError):  # noqa: PT011
        call(app)
    assert [entry["reason"] for entry in audit()] == ["not_authenticated"]
