import re

import pytest

from wsgisec import ConfigError, Role, Rule, Rules
from wsgisec.references import name_of, without_importing

# fmt: off
IN_ONE_RULE = {
    "no slash": ({"path": "admin"}, 'must start with "/"'),
    "double slash": ({"path": "/a//b"}, "empty"),
    "dot segment": ({"path": "/a/../b"}, '".." segment'),
    "one dot": ({"path": "/a/./b"}, '".." segment'),
    "trailing space": ({"path": "/admin "}, "spaces around a segment"),
    "star": ({"path": "/a/*"}, '"*" is not a wildcard'),
    "stars in the middle": ({"path": "/**/a"}, '"*" is not a wildcard'),
    "Flask's placeholder": ({"path": "/a/<id>"}, "a placeholder is a whole segment"),
    "Express's placeholder": ({"path": "/a/:id"}, "a placeholder is a whole segment"),
    "part of a segment": ({"path": "/{name}.pdf"}, "a placeholder is a whole segment"),
    "placeholder type": ({"path": "/{n:integer}"}, 'did you mean "int"?'),
    "one name twice": ({"path": "/{n}/{n}"}, "the same name"),
    "escape": ({"path": "/caf%C3%A9"}, "without percent-escapes"),
    "query": ({"path": "/a?b=1"}, "or a query"),
    "control character": ({"path": "/a\tb"}, "control character"),
    "restriction on @@name": ({"path": "/admin/@@users"}, 'leave out "@@"'),
    "bare role": ({"require": "Manager"}, 'write "role:Manager" or "user:Manager"'),
    "capitals": ({"require": "AUTHENTICATED"}, 'did you mean "authenticated"?'),
    "role without a name": ({"require": "role:"}, 'unknown subject "role:"'),
    "role with a blank name": ({"require": "role: "}, "unknown subject"),
    "unknown kind": ({"require": "group:HR"}, 'unknown subject "group:HR"'),
    "no subject": ({"require": []}, '"require" is empty'),
    "subjects in one string": ({"deny": "role:A, role:B"}, "write a list"),
    "single backslash": ({"deny": "user:CORP\bob"}, "write a backslash twice"),
    "no-break space": ({"deny": "role:Sales\xa0North"}, "no-break or zero-width space"),
    "says nothing": ({"require": None}, "the rule says nothing"),
    "quoted flag": ({"require": None, "public": "false"}, "true or false, without quotes"),
    "public and require": ({"public": True}, '"public" contradicts'),
    "exact and stars": ({"path": "/a/**", "exact": True}, '"exact" contradicts'),
    "overrides without a vote": ({"require": None, "deny": "anyone", "overrides": "/"}, "a vote of its own"),
    "misspelt method": ({"methods": "DELTE"}, 'did you mean "DELETE"?'),
    "swapped letters": ({"methods": "GTE"}, 'did you mean "GET"?'),
    "short method": ({"methods": "DEL"}, 'did you mean "DELETE"?'),
    "methods in one string": ({"methods": "GET, POST"}, "unknown method"),
    "every method": ({"methods": "any"}, 'leave "methods" out'),
    "no method": ({"methods": []}, '"methods" is empty'),
    "a star for every method": ({"methods": "*"}, 'leave "methods" out'),
    "all methods": ({"methods": "all"}, 'leave "methods" out'),
    "public and permission": ({"require": None, "public": True, "permission": "use"}, '"public" contradicts'),
    "permission on @@name": ({"path": "/@@a", "require": None, "permission": "use"}, 'leave out "@@"'),
    "policy on @@name": ({"path": "/@@a", "require": None, "policies": print}, 'leave out "@@"'),
    "mfa on @@name": ({"path": "/@@a", "require": None, "mfa": True}, 'leave out "@@"'),
    "on without a permission": ({"on": "account_id"}, 'need a "permission"'),
    "ids without a permission": ({"ids": {"payee": "account"}}, 'need a "permission"'),
    "two permissions in one string": ({"permission": "read write"}, "one name"),
    "a list of permissions": ({"permission": ["read"]}, "one name"),
    "a list of ids": ({"permission": "use", "ids": ["payee"]}, "must be a table"),
    "misspelt key in ids": (
        {"permission": "use", "ids": {"payee": {"entity": "account", "permision": "pay"}}}, '"permission"?'),
    "gate": ({"skip": "mfaa"}, 'did you mean "mfa"?'),
    "network": ({"networks": "10.0.0.1/8"}, "is not an address or a range"),
    "policy without a module": ({"policies": "check"}, 'write "module:function"'),
    "missing policy": ({"policies": "os:nothing"}, 'cannot load "os:nothing"'),
    "policy that is no function": ({"policies": "os:sep"}, "is not a function"),
}
ADMINS = Rule("/admin", require="role:Admin")
BETWEEN_RULES = {
    "public on the same requests": (Rule("/admin/**", public=True), 'the same requests as "require"'),
    "overrides of no rule": (Rule("/admin/r", allow="anyone", overrides="/admn"), 'names "/admn"'),
    "overrides from outside": (Rule("/r", allow="anyone", overrides="/admin"), '"overrides" names "/admin"'),
    "overrides of its equal": (Rule("/admin", require="role:HR", overrides="/admin"), "covers more paths"),
    "a permission that overrides its equal": (
        Rule("/admin", permission="use", overrides="/admin"), "covers more paths"),
    "allow inside require": (Rule("/admin/r", allow="role:HR"), 'add overrides = "/admin"'),
    "report_only switching off an enforced rule": (
        Rule("/admin/r", require="role:HR", overrides="/admin", report_only=True), "would switch off"),
}
# fmt: on


@pytest.mark.parametrize(("keys", "advice"), IN_ONE_RULE.values(), ids=IN_ONE_RULE)
def test_a_mistake_in_a_rule_names_the_rule_and_the_fix(keys, advice):
    keys = {"path": "/a", "require": "authenticated"} | keys
    with pytest.raises(ConfigError, match=re.escape(advice)) as caught:
        Rule(**keys)
    assert str(caught.value).startswith(f'rule ("{keys["path"]}"): ')


@pytest.mark.parametrize(("rule", "advice"), BETWEEN_RULES.values(), ids=BETWEEN_RULES)
def test_rules_that_cannot_be_meant_together_stop_start_up(rule, advice):
    for rules in ([ADMINS, rule], [rule, ADMINS]):
        with pytest.raises(ConfigError, match=re.escape(advice)):
            Rules(rules)


def test_a_useless_allow_is_told_to_override_the_nearest_rule():
    with pytest.raises(ConfigError, match='add overrides = "/admin"'):
        Rules([Rule("/", require="authenticated"), ADMINS, Rule("/admin/r", allow="role:HR")])


def test_methods_beyond_the_common_ones_are_welcome():
    methods = {"PROPFIND", "PROPPATCH", "MKCOL", "REPORT", "SEARCH", "PURGE", "QUERY", "TRACE"}
    assert Rule("/", methods=methods, deny="anyone").methods == methods


def test_a_policy_that_is_only_named_needs_no_module_and_cannot_vote():
    with without_importing():
        (policy,) = Rule("/", policies="deleted.module:check").policies
    assert name_of(policy) == "deleted.module:check"
    with pytest.raises(RuntimeError, match="was not imported"):
        policy(None)
    with pytest.raises(ConfigError, match="cannot load"):
        Rule("/", policies="deleted.module:check")


def test_a_cycle_of_roles_is_spelt_out():
    with pytest.raises(ConfigError, match="cycle: a -> b -> c -> a"):
        Rules(roles={"A": Role(includes="B"), "B": Role(includes="C"), "C": Role(includes="a")})


def test_a_role_cannot_be_declared_in_two_letter_cases():
    with pytest.raises(ConfigError, match='"HR" is declared twice'):
        Rules(roles={"Admin": Role(), "HR": Role(), "hr": Role()})


def test_a_path_that_is_no_text_stops_start_up():
    with pytest.raises(ConfigError, match='must start with "/"'):
        Rule(7, require="anyone")


@pytest.mark.parametrize(("wide", "narrow"), [("{a}", "{b:int}"), ("{a:int}", "{b:int}/x"), ("{a:int}", "7")])
def test_a_useless_allow_is_found_through_placeholders_and_told_the_nearest_rule(wide, narrow):
    guards = [Rule("/", require="authenticated"), Rule(f"/{wide}", require="role:HR")]
    with pytest.raises(ConfigError, match=re.escape(f'add overrides = "/{wide}"')):
        Rules([*guards, Rule(f"/{narrow}", allow="anyone")])


@pytest.mark.parametrize(
    "key", ["public", "exact", "report_only", "mfa", "cross_origin", "query_key", "raw_body", "any_permit"]
)
def test_a_flag_in_quotes_is_not_taken_for_true(key):
    with pytest.raises(ConfigError, match=f'"{key}".*without quotes'):
        Rule("/a", deny="anyone", **{key: "false"})


@pytest.mark.parametrize("path", ["/pay", "/pay/**"])
def test_public_cannot_cover_the_same_requests_as_a_permission(path):
    with pytest.raises(ConfigError, match='the same requests as "permission"'):
        Rules([Rule("/pay", permission="use"), Rule(path, public=True)])


HR_ONLY = {"require": "role:HR"}
# fmt: off
MEANT = {
    "public on the path alone": [ADMINS, Rule("/admin", public=True)],
    "public on more than an exact require": [Rule("/a", exact=True, **HR_ONLY), Rule("/a/**", public=True)],
    "allow inside a permission": [Rule("/a", permission="use"), Rule("/a/b", allow="role:HR")],
    "allow on more methods": [Rule("/a", methods="POST", **HR_ONLY), Rule("/a/b", allow="anyone")],
    "allow where public makes an exception":
        [ADMINS, Rule("/admin/r/x", public=True), Rule("/admin/r/**", allow="role:HR")],
    "allow where overrides makes an exception":
        [ADMINS, Rule("/admin/r", overrides="/admin", **HR_ONLY), Rule("/admin/{page}/x", allow="anyone")],
    "a trial that overrides a trial":
        [Rule("/a", report_only=True, **HR_ONLY), Rule("/a/b", overrides="/a", report_only=True, **HR_ONLY)],
    "a permission that overrides": [ADMINS, Rule("/admin/r", permission="use", overrides="/admin")],
    "overrides under another name for a placeholder":
        [Rule("/{shop}", **HR_ONLY), Rule("/{x}/b", overrides="/{x}", **HR_ONLY)],
    "overrides of a permission": [Rule("/a", permission="use"), Rule("/a/b", overrides="/a", **HR_ONLY)],
}
NOT_MEANT = {
    "allow inside a require behind a permission": (
        [ADMINS, Rule("/admin/r", permission="use"), Rule("/admin/r/x", allow="anyone")], "can never matter"),
    "allow beside an exception": (
        [ADMINS, Rule("/admin/x", public=True), Rule("/admin/r", allow="anyone")], "can never matter"),
    "allow inside a require that an override leaves": (
        [Rule("/", **HR_ONLY), ADMINS, Rule("/admin/r", require="anyone", overrides="/admin"),
         Rule("/admin/r", allow="anyone")], "can never matter"),
    "allow inside a require that public leaves": (
        [Rule("/a", methods="POST", **HR_ONLY), Rule("/a/b", public=True),
         Rule("/a/b", methods="POST", allow="anyone")], "can never matter"),
    "a trial that overrides a trial and an enforced rule": (
        [ADMINS, Rule("/admin", report_only=True, **HR_ONLY),
         Rule("/admin/r", overrides="/admin", report_only=True, **HR_ONLY)], "would switch off"),
}
# fmt: on


@pytest.mark.parametrize("rules", MEANT.values(), ids=MEANT)
def test_rules_that_can_be_meant_together_start(rules):
    assert Rules(rules).rules == tuple(rules)


@pytest.mark.parametrize(("rules", "advice"), NOT_MEANT.values(), ids=NOT_MEANT)
def test_a_third_rule_does_not_hide_a_mistake(rules, advice):
    with pytest.raises(ConfigError, match=advice):
        Rules(rules)


def test_a_roles_permission_cannot_name_an_entity():
    with pytest.raises(ConfigError, match="are general"):
        Role(permissions="read branch:3")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("wide", "near"),
    [
        ({"path": "/{a}"}, {"path": "/{a:int}"}),
        ({"path": "/{a:int}/{b}"}, {"path": "/7/{b}"}),
        ({"path": "/7"}, {"path": "/7", "methods": ["PUT", "POST"]}),
        ({"path": "/7", "methods": ["PUT", "POST"]}, {"path": "/7", "methods": "PUT"}),
    ],
)
def test_the_nearest_rule_is_the_one_with_the_strictest_segments_and_the_fewest_methods(wide, near, order):
    guards = [Rule(**wide, **HR_ONLY), Rule(**near, **HR_ONLY, origin="the nearest")][::order]
    with pytest.raises(ConfigError, match='"require" in the nearest'):
        Rules([*guards, Rule("/7/x", methods="PUT", allow="anyone")])


@pytest.mark.parametrize("slip", ["HAED", "PSOT", "POSY", "PTU", "PACTH", "OPTION"])
def test_a_slip_in_any_common_method_stops_start_up(slip):
    with pytest.raises(ConfigError, match="unknown method"):
        Rule("/", methods=slip, deny="anyone")


def test_one_role_under_two_letter_cases_is_declared_twice_too():
    with pytest.raises(ConfigError, match="declared twice"):
        Rules(roles=dict.fromkeys(["HR", "hr"], Role()))
