"""Pipelines that meet: one inside another with foreign middleware in between, or one after another."""

from dataclasses import replace

import pytest
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from tests.support.wsgi import Echo, call, person
from wsgisec import Authenticate, Authorize, Layer, Pipeline, Role, Rule, Rules
from wsgisec.principal import Subset
from wsgisec.schemes import RemoteUser

FORBIDDEN = (403, "forbidden")
SIGNED_IN = Rule("/", require="authenticated")
CEILINGS = {
    "a key's owner": person("CORP\\ann", "Reader", "Temp", subset=Subset(frozenset({"Reader"}))),
    "an impersonator": person("bob", "Reader", actor=person("CORP\\ann", "Temp")),
}


def behind(caller, inner, *layers):
    return Pipeline(lambda *request: inner(*request), [Authenticate(lambda context: caller), *layers])


@pytest.mark.parametrize("caller", CEILINGS.values(), ids=CEILINGS)
@pytest.mark.parametrize("denied", ["role:External", "user:ann"])
@pytest.mark.parametrize("outer_decides", [False, True])
def test_a_ceiling_is_read_by_the_inner_roles_and_domain(echo, caller, denied, outer_decides):
    rules = Rules([SIGNED_IN, Rule("/staff", deny=denied)], roles={"Temp": Role(includes="External")})
    inner = Pipeline(echo, [Authorize(rules)], default_domain="CORP")
    app = behind(caller, inner, *[Authorize([SIGNED_IN])] * outer_decides)
    assert call(app, "/staff").outcome == FORBIDDEN
    assert not echo.calls
    assert call(app).json["roles"] == ["Reader"]


def test_a_keys_subset_is_applied_after_an_inner_layer_too(echo):
    class Promote(Layer):
        def post_authenticate_request(self, context):
            context.principal = replace(context.principal, roles={*context.principal.roles, "Admin"})

    assert call(behind(CEILINGS["a key's owner"], Promote().wrap(echo))).json["roles"] == ["Reader"]


def test_a_key_keeps_the_roles_that_only_the_outer_pipeline_includes(echo):
    rules = Rules([SIGNED_IN], roles={"Reader": Role(includes="Guest")})
    app = behind(CEILINGS["a key's owner"], Pipeline(echo), Authorize(rules))
    assert call(app).json["roles"] == ["Guest", "Reader"]


@pytest.mark.parametrize("target", ["/50%25 é", "/50%25 é/", "/50%25 é/menu"])
def test_a_mounted_pipeline_previews_the_outer_rules_under_its_prefix(target):
    seen = {}

    def menu(environ, start_response):
        seen.update({path: environ["wsgisec.context"].can(path) for path in ("/admin", "/reports")})
        return Echo()(environ, start_response)

    mounted = DispatcherMiddleware(Echo(), {"/50% é".encode().decode("latin-1"): Pipeline(menu)})
    rules = [SIGNED_IN, Rule("/50% é/admin", deny="anyone"), Rule("/reports", deny="anyone")]
    call(behind(person("ann"), mounted, Authorize(rules)), target)
    assert seen == {"/admin": False, "/reports": True}


def in_turn(first, second):
    """As middleware does that tries a further application, with the same environ."""

    def cascade(environ, start_response):
        list(first(environ, lambda status, headers: None))
        return second(environ, start_response)

    return cascade


@pytest.mark.parametrize("first_caller", [None, *CEILINGS.values()], ids=["nobody", *CEILINGS])
@pytest.mark.parametrize("server_user", [None, "carol"])
def test_what_one_pipeline_published_is_not_the_servers_word_to_the_next(first_caller, server_user):
    first = Authenticate(lambda context: first_caller).wrap(Echo())
    second = Authenticate(RemoteUser()).wrap(Echo())
    assert call(in_turn(first, second), user=server_user).json["remote_user"] == server_user


def test_the_principal_carries_over_to_each_inner_pipeline_in_turn(echo):
    app = behind(person("ann", "Reader"), in_turn(Pipeline(Echo()), Pipeline(echo)))
    assert call(app).json["roles"] == ["Reader"]
