from types import SimpleNamespace

import pytest

from tests.support.wsgi import call, person
from wsgisec import Authenticate, Authorize, ConfigError, Pipeline, Refused, Rule

RULES = [Rule("/", require="authenticated"), Rule("/open", public=True)]


def not_mine(context):
    return None


def ann(context):
    return person("ann")


def expired(context):
    raise Refused("expired", "The ticket has expired.")


def crashes(context):
    raise LookupError


def site(echo, *schemes):
    return Pipeline(echo, [Authenticate(*schemes), Authorize(RULES)])


def test_the_first_scheme_that_recognises_the_caller_ends_the_chain(echo):
    assert call(site(echo, not_mine, ann, crashes)).json["name"] == "ann"


def test_failed_credentials_end_the_chain_too_and_are_anonymous_on_a_public_path(echo):
    app = site(echo, expired, ann)
    assert (call(app).outcome, echo.calls) == ((401, "expired"), [])
    assert call(app, "/open").json["name"] == ""


@pytest.mark.parametrize(("scheme", "error"), [(crashes, LookupError), (lambda context: "ann", TypeError)])
def test_a_faulty_scheme_lets_nothing_through(echo, scheme, error):
    with pytest.raises(error):
        call(site(echo, scheme, ann), "/open")
    assert not echo.calls


def test_a_scheme_without_a_challenge_gives_403(echo):
    result = call(site(echo, SimpleNamespace(authenticate=not_mine, challenge=None)))
    assert (result.status, result.headers.get("WWW-Authenticate")) == (403, None)


@pytest.mark.parametrize(
    ("scheme", "advice"),
    [
        ("basic", "is no scheme"),
        (Authenticate, "is no scheme"),
        (SimpleNamespace(authenticate=ann, challenge=ann), "one line of ASCII"),
        (SimpleNamespace(authenticate=ann, challenge="A\r\nB: c"), "one line of ASCII"),
    ],
)
def test_what_is_no_scheme_stops_start_up(scheme, advice):
    with pytest.raises(ConfigError, match=advice):
        Authenticate(scheme)


def test_a_scheme_over_the_account_store_insists_on_the_gates(echo):
    (scheme,) = Authenticate(ann).schemes
    scheme.needs_gates = True
    with pytest.raises(ConfigError, match=r"add Gates\(accounts\)"):
        call(site(echo, scheme))
    assert not echo.calls
