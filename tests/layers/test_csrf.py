import pytest

from tests.support.readers import guarded
from tests.support.wsgi import call, person
from wsgisec import Authenticate, ConfigError, Pipeline
from wsgisec.layers import Csrf

REFUSED = (403, "cross_origin")
OTHER = "https://other.example"
CROSS_SITE = {"Sec-Fetch-Site": "cross-site", "Origin": OTHER}
REMOTE_USER = [{"type": "remote_user"}]

CASES = {
    "same-origin": ({"Sec-Fetch-Site": "same-origin", "Origin": "null"}, 200),
    "typed by the user": ({"Sec-Fetch-Site": "none"}, 200),
    "same-site": ({"Sec-Fetch-Site": "same-site", "Origin": "http://app.example"}, REFUSED),
    "cross-site": ({"Sec-Fetch-Site": "cross-site"}, REFUSED),
    "empty": ({"Sec-Fetch-Site": ""}, REFUSED),
    "no browser": ({}, 200),
    "our origin": ({"Origin": "http://app.example"}, 200),
    "our origin, default port": ({"Origin": "http://app.example", "Host": "APP.example:80"}, 200),
    "our origin, IPv6": ({"Origin": "http://[::1]:8000", "Host": "[::1]:8000"}, 200),
    "public port 443": ({"Origin": "https://app.example", "Host": "app.example:8080"}, 200),
    "another port": ({"Origin": "http://app.example:8080"}, REFUSED),
    "our name as a prefix": ({"Origin": "http://app.example.other.example"}, REFUSED),
    "our name as a user": ({"Origin": "http://app.example@other.example"}, REFUSED),
    "null": ({"Origin": "null"}, REFUSED),
    "a stranger's word on our host": ({"Origin": OTHER, "X-Forwarded-Host": "other.example"}, REFUSED),
}


@pytest.mark.parametrize(("headers", "outcome"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("method", ["POST", "PROPPATCH"])
def test_a_change_must_come_from_our_own_origin(echo, method, headers, outcome):
    assert call(guarded(echo), "/", method, headers={"Host": "app.example"} | headers).outcome == outcome
    assert bool(echo.calls) == (outcome == 200)


@pytest.mark.parametrize("method", ["GET", "HEAD", "OPTIONS"])
def test_safe_methods_pass(echo, method):
    assert call(guarded(echo), "/", method, headers=CROSS_SITE).outcome == 200


@pytest.mark.parametrize(
    ("origin", "outcome"), [("https://app.example", 200), ("http://app.example", REFUSED)]
)
def test_a_trusted_proxy_says_what_our_origin_is(echo, origin, outcome):
    headers = {"Origin": origin, "X-Forwarded-Host": "app.example", "X-Forwarded-Proto": "https"}
    assert call(guarded(echo, trusted_proxies=["127.0.0.1"]), "/", "POST", headers=headers).outcome == outcome


@pytest.mark.parametrize(
    ("config", "outcome"),
    [
        ({"csrf": {"trusted_origins": ["https://OTHER.example:443/"]}}, 200),
        ({"csrf": {"trusted_origins": ["http://other.example"]}}, REFUSED),
        ({"csrf": {"enabled": False}}, 200),
        ({"cors": {"origins": [OTHER], "credentials": True}}, 200),
        ({"cors": {"origins": ["https://third.example"], "credentials": True}}, REFUSED),
        ({"cors": {"origins": [OTHER]}}, REFUSED),
        ({"cors": {"origins": ["*"]}}, REFUSED),
    ],
)
def test_only_origins_trusted_with_credentials_are_exempt(echo, config, outcome):
    app = guarded(echo, scheme=REMOTE_USER, **config)
    assert call(app, "/", "POST", headers=CROSS_SITE, user="alice").outcome == outcome
    assert bool(echo.calls) == (outcome == 200)


@pytest.mark.parametrize(("identity", "outcome"), [({"ambient": False}, 200), ({}, REFUSED)])
def test_credentials_that_no_browser_attaches_are_exempt(echo, identity, outcome):
    app = Pipeline(echo, [Authenticate(lambda context: person("alice", **identity)), Csrf()])
    assert call(app, "/", "POST", headers=CROSS_SITE).outcome == outcome


def test_on_an_opened_path_the_request_goes_on_as_anonymous(echo):
    app = guarded(echo, {"path": "/hook", "cross_origin": True}, scheme=REMOTE_USER)
    assert call(app, "/hook", "POST", headers=CROSS_SITE, user="alice").json["remote_user"] is None
    assert call(app, "/hook", "POST", user="alice").json["remote_user"] == "alice"
    assert call(app, "/hook/more", "POST", headers=CROSS_SITE, user="alice").outcome == REFUSED


@pytest.mark.parametrize("origin", ["null", "*", "other.example", "https://*.example", f"{OTHER}/path"])
def test_a_trusted_origin_must_be_exact(origin):
    with pytest.raises(ConfigError, match="not an exact origin"):
        Csrf(trusted_origins=[origin])
