import pytest

from tests.support.readers import guarded
from tests.support.wsgi import call
from wsgisec import ConfigError

DEFAULTS = [
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "strict-origin-when-cross-origin"),
    ("X-Frame-Options", "SAMEORIGIN"),
]


def sent(own=(), scheme="https", **headers):
    def app(environ, start_response):
        start_response("200 OK", list(own))
        return []

    return list(call(guarded(app, headers=headers), environ={"wsgi.url_scheme": scheme}).headers)


def test_the_defaults_are_three_headers():
    assert sent() == DEFAULTS
    assert sent(enabled=False) == []


def test_a_refusal_has_them_too(echo):
    assert set(DEFAULTS) <= set(call(guarded(echo), "/a//b").headers)


def test_what_the_application_set_stays():
    own = [("x-frame-options", "DENY"), ("Content-Security-Policy", "a"), ("Content-Security-Policy", "b")]
    assert sent(own, content_security_policy="default-src 'self'") == own + DEFAULTS[:2]


def test_an_empty_value_leaves_a_header_out():
    assert sent(frame_options="", referrer_policy="") == DEFAULTS[:1]


def test_a_policy_over_several_lines_is_sent_as_one():
    assert sent(content_security_policy="\n a;\r\n b\n")[-1] == ("Content-Security-Policy", "a; b")


def test_hsts_is_sent_over_https_only():
    assert sent(hsts=True) == [*DEFAULTS, ("Strict-Transport-Security", "max-age=31536000")]
    assert sent(hsts="max-age=60; preload")[-1][1] == "max-age=60; preload"
    assert sent(hsts=True, scheme="http") == DEFAULTS


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ({"frame_options": "SAME-ORIGIN"}, 'did you mean "SAMEORIGIN"'),
        ({"referrer_policy": "no-referer"}, 'did you mean "no-referrer"'),
        ({"hsts": "true"}, "max-age"),
        ({"content_security_policy": "default-src ‘self’"}, "plain ASCII"),
    ],
)
def test_a_value_that_browsers_would_ignore_stops_start_up(headers, message):
    with pytest.raises(ConfigError, match=message):
        sent(**headers)


def test_each_form_that_browsers_know_is_taken():
    found = dict(
        sent(frame_options="deny", referrer_policy="no-referrer, origin", content_security_policy=" ")
    )
    assert (found["X-Frame-Options"], found["Referrer-Policy"]) == ("deny", "no-referrer, origin")
    assert "Content-Security-Policy" not in found


def test_every_referrer_policy_of_the_standard_is_taken():
    policies = "no-referrer-when-downgrade, origin-when-cross-origin, same-origin, strict-origin, unsafe-url"
    assert dict(sent(referrer_policy=policies))["Referrer-Policy"] == policies
