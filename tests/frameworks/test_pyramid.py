import sys
from dataclasses import replace

import pytest
from pyramid.authorization import DENY_ALL, Allow, Authenticated, Deny
from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPForbidden
from pyramid.response import Response
from pyramid.security import forget
from pyramid.view import view_config

from tests.frameworks.sites import SIGNED_IN, configuration
from tests.support.wsgi import call, person
from wsgisec import ConfigError, protect
from wsgisec.frameworks.pyramid import rule
from wsgisec.principal import ANONYMOUS, Permit, Subset

only_alice = rule(require="user:alice")


def build(configure, config=None, **options):
    with Configurator(**options) as site:
        site.include("wsgisec")
        configure(site)
        return protect(site.make_wsgi_app(), config or configuration(SIGNED_IN))


def as_caller(principal):
    return {
        "scheme": [
            {
                "type": "function",
                "function": lambda context: principal if principal.is_authenticated else None,
            }
        ],
        "rule": [{"path": "/**", "public": True}],
        "roles": {"Clerk": {"permissions": ["read", "write"]}},
    }


@view_config(route_name="function", renderer="string")
@only_alice
def scanned_function(context, request):
    return "function"


class ScannedClass:
    def __init__(self, request):
        pass

    @view_config(route_name="method", renderer="string", request_method="GET")
    @only_alice
    def show(self):
        return "method"

    @view_config(route_name="method", renderer="string", request_method="POST")
    def change(self):
        return "changed"


def test_scanned_functions_and_methods_have_their_rules():
    def routes(site):
        site.add_route("function", "function")
        site.add_route("method", "/method")

    def configure(site):
        site.include(routes, route_prefix="/v1")
        site.scan(sys.modules[__name__])

    app = build(configure)
    for name in ("function", "method"):
        assert call(app, f"/v1/{name}", user="bob").outcome == (403, "forbidden")
        assert call(app, f"/v1/{name}", user="alice").text == name
    assert call(app, "/v1/method", "POST", user="bob").text == "changed"


def test_a_rule_above_view_config_is_refused_at_once(view):
    with pytest.raises(ConfigError, match="put @rule below"):
        only_alice(view_config(route_name="home")(view("home")))


def test_a_traversal_view_without_a_path_stops_start_up(view):
    with pytest.raises(ConfigError, match="give the rule a path"):
        build(lambda site: site.add_view(only_alice(view("users")), name="users"))


@pytest.mark.parametrize("path", ["/users", "/users/", "/@@users", "/users/extra", "/elsewhere/users"])
def test_no_other_way_to_a_traversal_view_gets_past_its_rule(view, calls, path):
    users = rule(path="/users", require="user:alice")(view("users"))
    app = build(
        lambda site: site.add_view(users, name="users", renderer="string"),
        root_factory=lambda request: {"elsewhere": {}},
    )
    assert (call(app, path, user="bob").status, calls) == (403, [])
    assert call(app, "/users", user="alice").status == 200


def test_a_public_view_does_not_open_its_sibling_behind_a_predicate(view):
    def configure(site):
        site.add_route("page", "/page")
        site.add_view(rule(public=True)(view("show")), route_name="page")
        site.add_view(view("edit"), route_name="page", request_param="edit")

    with pytest.raises(ConfigError, match=r"would also open .*edit"):
        build(configure)


CLERK, GUEST = person("carol", "Clerk"), person("gus")
READING_KEY = person("carol", "Clerk", subset=Subset(permissions=frozenset({"read"})))
PERMISSIONS = {
    "through a role": (CLERK, "write", [], True),
    "without the role": (GUEST, "write", [], False),
    "through a general permit": (replace(GUEST, permits=frozenset([Permit("write")])), "write", [], True),
    "a permit on one entity": (
        replace(GUEST, permits=frozenset([Permit("write", "page:1")])),
        "write",
        [],
        False,
    ),
    "a subject": (CLERK, "role:clerk", [], True),
    "another subject": (GUEST, "role:Clerk", [], False),
    "an ACL that allows": (GUEST, "write", [(Allow, "user:GUS", "write"), DENY_ALL], True),
    "an ACL for another": (CLERK, "write", [(Allow, "user:gus", "write"), DENY_ALL], False),
    "an ACL that denies": (CLERK, "write", [(Deny, "role:Clerk", "write")], False),
    "Authenticated": (GUEST, "write", [(Allow, Authenticated, "write")], True),
    "a key that lists it": (READING_KEY, "read", [], True),
    "a key that does not": (READING_KEY, "write", [(Allow, Authenticated, "write")], False),
    "an impersonator who holds it": (person("dan", "Clerk", actor=CLERK), "write", [], True),
    "an impersonator who does not": (person("carol", "Clerk", actor=GUEST), "write", [], False),
    "an impersonator outside the role": (person("carol", "Clerk", actor=GUEST), "role:Clerk", [], False),
    "an impersonator outside the ACL": (person("al", actor=GUEST), "x", [(Allow, "user:al", "x")], False),
}


@pytest.mark.parametrize("case", PERMISSIONS)
def test_permissions_follow_our_principal(case, view, calls):
    principal, permission, acl, granted = PERMISSIONS[case]

    def configure(site):
        site.add_view(view("page"), permission=permission, renderer="string")
        site.add_view(lambda request: bool(request.has_permission(permission)), name="may", renderer="json")

    app = build(configure, as_caller(principal), root_factory=lambda _: type("Root", (), {"__acl__": acl})())
    assert call(app, "/may").json is granted
    assert (call(app).outcome, calls) == ((200, ["page"]) if granted else ((403, "forbidden"), []))


@pytest.mark.parametrize("name", ["carol", "group:banned", 7])
def test_an_acl_entry_that_no_caller_can_match_is_an_error_and_not_passed_over(name, view, calls):
    root = type("Root", (), {"__acl__": [(Deny, name, "write"), (Allow, Authenticated, "write")]})()
    app = build(
        lambda site: site.add_view(view("page"), permission="write", renderer="string"),
        as_caller(CLERK),
        root_factory=lambda request: root,
    )
    with pytest.raises(ConfigError, match=f"an __acl__ names {name!r}"):
        call(app)
    assert calls == []


def test_an_anonymous_caller_without_the_permission_is_asked_to_sign_in(view):
    app = build(lambda site: site.add_view(view("page"), permission="read"), as_caller(ANONYMOUS))
    assert call(app).outcome == (401, "not_authenticated")


@pytest.mark.parametrize(
    ("caller", "seen"), [(GUEST, ["gus", "gus", True]), (ANONYMOUS, [None, None, False])]
)
def test_the_identity_is_the_principal_or_none(caller, seen):
    def who(request):
        return [
            request.identity and request.identity.name,
            request.authenticated_userid,
            request.is_authenticated,
        ]

    assert call(build(lambda site: site.add_view(who, renderer="json"), as_caller(caller))).json == seen


def test_the_applications_own_403_stays_its_own():
    def closed(request):
        raise HTTPForbidden("Closed on Sundays")

    assert "Closed on Sundays" in call(build(lambda site: site.add_view(closed)), user="bob").text


def test_a_demand_gets_past_a_view_for_all_exceptions():
    def configure(site):
        site.add_view(
            lambda request: request.environ["wsgisec.context"].demand("user:alice"), renderer="json"
        )
        site.add_exception_view(lambda request: Response("sorry"))

    app = build(configure)
    assert [call(app, user=user).outcome for user in ("bob", "alice")] == [(403, "forbidden"), 200]


def test_forget_does_not_pretend_to_sign_out():
    with pytest.raises(ConfigError, match="schemes sign users in and out"):
        call(build(lambda site: site.add_view(lambda request: forget(request))), user="bob")
