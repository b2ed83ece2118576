from itertools import product
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.rules import reference
from tests.support.wsgi import person
from wsgisec import ConfigError, Rule, Rules
from wsgisec.principal import ANONYMOUS
from wsgisec.rules.decision import decide

CALLERS = [
    (ANONYMOUS, {"anyone"}),
    (person("ann", "A"), {"anyone", "authenticated", "role:A", "user:ann"}),
    (person("bob", "B"), {"anyone", "authenticated", "role:B"}),
    (person("cy", "A", "B"), {"anyone", "authenticated", "role:A", "role:B"}),
]
SUBJECTS = ["role:A", "role:B", "user:ann", "authenticated", "anyone"]
PARTS = ["a", "b", "7", "{N}", "{N:int}", "{N:uuid}"]
WORDS = ["a", "b", "7", "8", "007", reference.UUID, "other", "@@a", "@@7", "@@"]
PATHS = [path for depth in range(4) for path in product(WORDS, repeat=depth)]
VOTES = ["require", "require", "allow", "deny", "public", "require deny", "allow deny", "public deny"]


@st.composite
def rule_sets(draw):
    rules = []
    for _ in range(draw(st.integers(1, 6))):
        # Rules that nest are the ones that bear on one another.
        parent = draw(st.sampled_from([None, *rules]))
        parts = [part for part in parent["path"].split("/") if part not in ("", "**")] if parent else []
        for _ in range(draw(st.integers(0, 2 - len(parts)))):
            parts.append(draw(st.sampled_from(PARTS)).replace("N", f"n{len(parts)}"))
        reach = draw(st.sampled_from(["", "", "**", "exact"]))
        rule = {"path": "/" + "/".join([*parts, "**"] if reach == "**" else parts)}
        for key in draw(st.sampled_from(VOTES)).split():
            rule[key] = key == "public" or draw(st.lists(st.sampled_from(SUBJECTS), min_size=1, max_size=2))
        if reach == "exact":
            rule["exact"] = True
        if methods := draw(st.sampled_from([None, None, None, ("GET",), ("POST",), ("GET", "POST")])):
            rule["methods"] = methods
        if parent and "require" in parent and rule.keys() & {"require", "allow"} and draw(st.booleans()):
            rule["overrides"] = parent["path"]
        if draw(st.integers(0, 9)) == 9:
            rule["report_only"] = True
        rules.append(rule)
    return rules


@st.composite
def chains_of_exceptions(draw):
    """Chance alone seldom gives an ``overrides`` that is valid, let alone one on top of another."""
    roles = st.sampled_from([["role:A"], ["role:B"], ["user:ann"]])
    rules = [{"path": "/", "require": draw(roles)}]
    for path in (draw(st.sampled_from(["/a", "/{x}"])), draw(st.sampled_from(["/a/b", "/a/{n:int}"]))):
        wider = draw(st.sampled_from([rule["path"] for rule in rules if "require" in rule]))
        rules.append(
            {"path": path, draw(st.sampled_from(["require", "allow"])): draw(roles), "overrides": wider}
        )
    return rules


def outcome(rules, method, path, principal):
    operation = rules.match(method, "/" + "/".join(path))
    decision = decide(SimpleNamespace(operation=operation, principal=principal))
    return "allowed" if decision.allowed else decision.refusal().reason


@settings(max_examples=300)
@given(rule_sets(), st.randoms(use_true_random=True))
def test_the_evaluator_agrees_with_brute_force_in_any_order(keys, random):
    compare(keys, random)


@settings(max_examples=100)
@given(chains_of_exceptions(), st.randoms(use_true_random=True))
def test_exceptions_to_exceptions_agree_with_brute_force(keys, random):
    compare(keys, random)


def compare(keys, random):
    if reference.stops_start_up(keys):
        with pytest.raises(ConfigError):
            Rules(Rule(**rule) for rule in keys)
        return
    rules = Rules(Rule(**rule) for rule in keys)
    shuffled = Rules(Rule(**rule) for rule in random.sample(keys, len(keys)))
    for path in PATHS[:111] + random.sample(PATHS[111:], 40):
        method, (principal, subjects) = random.choice(reference.METHODS), random.choice(CALLERS)
        found = outcome(rules, method, path, principal)
        kind = {"allowed": "allowed", "bad_segment": "malformed"}.get(found, "refused")
        assert kind == reference.outcome(keys, method, path, subjects), (method, path, subjects)
        assert found == outcome(shuffled, method, path, principal), (method, path, subjects)
