from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.callers import FORBIDDEN, SIGN_IN, call_as, guarded
from tests.support.wsgi import call, person
from wsgisec import ConfigError, Role, Rule, Rules
from wsgisec.testing import acting_as

RULES = [
    Rule("/", require="authenticated"),
    Rule("/staff", require="role:Staff"),
    Rule("/vault", mfa=True),
    Rule("/api", schemes="api_key"),
]


@pytest.fixture
def app(echo):
    return guarded(echo, Rules(RULES, roles={"Admin": Role(includes="Staff")}))


@pytest.mark.parametrize(
    ("options", "path", "expected"),
    [
        ({"roles": "Admin"}, "/staff", 200),
        ({}, "/staff", FORBIDDEN),
        ({"second_factor": True}, "/vault", 200),
        ({}, "/vault", (403, "mfa_required")),
        ({}, "/api", 200),
        ({"scheme": "basic"}, "/api", (401, "scheme_not_accepted")),
    ],
)
def test_the_rules_judge_the_given_user(app, act_as, options, path, expected):
    act_as("ann", **options)
    assert call(app, path).outcome == expected


def test_blocks_nest_and_end(app):
    with acting_as("ann", permits="pay branch:3"):
        with acting_as(None):
            assert call(app).outcome == SIGN_IN
        assert call_as(person("bob"), app).json["name"] == "ann"
    assert app.app.calls[0]["wsgisec.principal"].permits == {("pay", "branch:3")}
    assert call(app).outcome == SIGN_IN


def test_another_threads_request_is_not_affected(app):
    with ThreadPoolExecutor(1) as other, acting_as("ann"):
        assert other.submit(call, app).result().outcome == SIGN_IN


@pytest.fixture
def _nobody_afterwards(app):
    yield
    assert call(app).outcome == SIGN_IN


@pytest.mark.usefixtures("_nobody_afterwards")
def test_the_fixture_ends_with_the_test(app, act_as):
    act_as("ann")
    act_as("bob")
    assert call(app).json["name"] == "bob"


@pytest.mark.parametrize(("mode", "name"), [("production", "ann"), ("test", "")])
def test_it_takes_no_empty_name_and_does_not_work_in_production(monkeypatch, mode, name):
    monkeypatch.setenv("WSGISEC_ENV", mode)
    with pytest.raises(ConfigError):
        acting_as(name)
