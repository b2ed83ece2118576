import re

import pytest

from wsgisec import ConfigError, Role, Rule, Rules
from wsgisec.references import name_of, without_importing

# fmt: off
IN_ONE_RULE = {
    "no slash": ({"path": "admin"}, 'must start with "/"'),
    "double slash": ({"path": "/a//b"}, "empty"),
    "dot segment": ({"path": "/a/../b"}, '".." segment'),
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
    "gate": ({"skip": "mfaa"}, 'did you mean "mfa"?'),
    "network": ({"networks": "10.0.0.1/8"}, "is not an address or a range"),
    "policy without a module": ({"policies": "check"}, 'write "module:function"'),
    "missing policy": ({"policies": "os:nothing"}, 'cannot load "os:nothing"'),
    "policy that is no function": ({"policies": "os:sep"}, "is not a function"),
}
ADMINS = Rule("/admin", require="role:Admin")
BETWEEN_RULES = {
    "public on the same requests": (Rule("/admin/**", public=True), '"public" covers the same requests'),
    "overrides of no rule": (Rule("/admin/r", allow="anyone", overrides="/admn"), 'names "/admn"'),
    "overrides from outside": (Rule("/r", allow="anyone", overrides="/admin"), '"overrides" names "/admin"'),
    "overrides of its equal": (Rule("/admin", require="role:HR", overrides="/admin"), "covers more paths"),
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
    with pytest.raises(ConfigError, match="cycle: a -> b -> a"):
        Rules(roles={"A": Role(includes="B"), "B": Role(includes="a")})


def test_a_role_cannot_be_declared_in_two_letter_cases():
    with pytest.raises(ConfigError, match="declared twice"):
        Rules(roles={"HR": Role(), "hr": Role()})
