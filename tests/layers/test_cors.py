import pytest

from tests.support.wsgi import call
from wsgisec import ConfigError, protect
from wsgisec.layers import Cors

FRIEND = "https://app.example"
PREFLIGHT = {
    "Origin": FRIEND,
    "Access-Control-Request-Method": "PUT",
    "Access-Control-Request-Headers": "x-a,x-b",
}


def site(app, **cors):
    rules = [{"path": "/", "require": "authenticated"}]
    return protect(
        app, {"rule": rules, "scheme": [{"type": "remote_user"}], "cors": {"origins": [FRIEND]} | cors}
    )


def granted(result):
    return {name[15:]: value for name, value in result.headers if name.startswith("Access-Control-")}


def test_a_preflight_is_answered_without_credentials_or_the_application(echo):
    result = call(site(echo, credentials=True, methods=["get", "put"]), "/", "OPTIONS", headers=PREFLIGHT)
    assert (result.status, result.body, echo.calls) == (204, b"", [])
    assert granted(result) == {
        "Allow-Origin": FRIEND,
        "Allow-Credentials": "true",
        "Allow-Methods": "GET, PUT",
        "Allow-Headers": "x-a, x-b",
        "Max-Age": "600",
    }
    assert "Origin" in result.headers["Vary"].split(", ")


def test_listed_headers_are_all_that_a_preflight_grants(echo):
    assert (
        granted(call(site(echo, headers=["X-A"]), "/", "OPTIONS", headers=PREFLIGHT))["Allow-Headers"]
        == "X-A"
    )


@pytest.mark.parametrize(
    "change", [{"Origin": "https://other.example"}, {"Access-Control-Request-Method": "TRACE"}]
)
def test_a_preflight_for_anything_else_is_refused(echo, change):
    result = call(site(echo), "/", "OPTIONS", headers=PREFLIGHT | change)
    assert (result.outcome, echo.calls) == ((403, "cross_origin"), [])
    assert "Allow-Methods" not in granted(result)


def test_a_plain_options_request_is_judged_like_any(echo):
    assert call(site(echo), "/", "OPTIONS", headers={"Origin": FRIEND}).outcome == (403, "not_authenticated")
    assert not echo.calls
    assert call(site(echo), "/", "OPTIONS", headers={"Origin": FRIEND}, user="alice").outcome == 200


@pytest.mark.parametrize(
    ("target", "user", "status"),
    [("/", "alice", 200), ("/", None, 403), ("/a//b", None, 400), ("/<b", None, 400)],
)
def test_answers_and_refusals_carry_the_headers(echo, target, user, status):
    result = call(site(echo, expose_headers=["ETag"]), target, headers={"Origin": FRIEND}, user=user)
    assert (result.status, granted(result)) == (status, {"Allow-Origin": FRIEND, "Expose-Headers": "ETag"})


@pytest.mark.parametrize(
    "origin", [None, "null", "http://app.example", f"{FRIEND}:8443", f"{FRIEND}.other.example"]
)
def test_other_origins_are_granted_nothing_and_caches_are_told(echo, origin):
    result = call(site(echo, credentials=True), headers={"Origin": origin} if origin else {}, user="alice")
    assert granted(result) == {}
    assert "Origin" in result.headers["Vary"].split(", ")


def test_a_wildcard_is_never_turned_into_the_callers_origin(echo):
    assert granted(call(site(echo, origins="*"), headers={"Origin": FRIEND})) == {"Allow-Origin": "*"}


@pytest.mark.parametrize(
    ("cors", "message"),
    [
        ({"origins": ["*"], "credentials": True}, "list the origins"),
        ({"origins": ["null"]}, "not an exact origin"),
        ({"methods": ["GET, PUT"]}, "single words"),
        ({"methods": ["*"]}, "list the methods"),
        ({"max_age": -1}, "max_age"),
    ],
)
def test_a_mistake_stops_start_up(echo, cors, message):
    with pytest.raises(ConfigError, match=message):
        site(echo, **cors)


def test_only_options_is_a_preflight(echo):
    assert call(site(echo), "/", "PUT", headers=PREFLIGHT, user="alice").outcome == (403, "cross_origin")
    assert call(site(echo), headers=PREFLIGHT, user="alice").outcome == 200


def test_a_wildcard_answers_any_origins_preflight_and_caches_are_told_what_it_depends_on(echo):
    result = call(site(echo, origins="*", max_age=0), "/", "OPTIONS", headers=PREFLIGHT)
    assert (result.status, granted(result)["Allow-Origin"], granted(result)["Max-Age"]) == (204, "*", "0")
    assert result.headers["Vary"] == "Access-Control-Request-Method, Access-Control-Request-Headers"
    assert "Content-Type" not in result.headers


@pytest.mark.parametrize(("key", "value"), [("credentials", "false"), ("max_age", 1.5)])
def test_a_value_of_the_wrong_type_stops_start_up_in_code_too(key, value):
    with pytest.raises(ConfigError, match=key):
        Cors(FRIEND, **{key: value})


def test_the_usual_methods_are_granted_by_default(echo):
    result = call(site(echo), "/", "OPTIONS", headers=PREFLIGHT)
    assert granted(result)["Allow-Methods"] == "GET, HEAD, POST, PUT, PATCH, DELETE"
