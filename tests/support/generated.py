"""Rule sets with every kind of key, and the callers and requests that tell them apart."""

from dataclasses import dataclass
from itertools import combinations, product

from hypothesis import strategies as st

from tests.support.wsgi import person
from wsgisec import ALLOW, DENY, ConfigError, Role, Rule, Rules
from wsgisec.principal import ANONYMOUS

ROLES = ("A", "B", "C")
UUID = "0a0a0a0a-0a0a-4a0a-8a0a-0a0a0a0a0a0a"
WORDS = ("a", "b", "7", "8", UUID, "other", "@@a", "@@b", "@@7", "@@")
#: Rules are two segments deep at most.
PATHS = ["/" + "/".join(path) for depth in range(3) for path in product(WORDS, repeat=depth)]
PATHS += [f"{path}/{word}" for path in PATHS[1 + len(WORDS) :] for word in ("other", "@@")]
METHODS = ("GET", "HEAD", "POST", "PUT")
_SUBJECTS = ["role:A", "role:B", "role:C", "user:ann", "authenticated", "anyone"]
_INCLUDES = [{}, {}, {"A": ["B"]}, {"A": ["B"], "B": ["C"]}, {"C": ["A"]}]
#: What each key may be, beyond who the caller is. Alike in each pair, the second is the wider.
_CIRCUMSTANCES = [
    {"networks": "10.0.0.0/16"},
    {"networks": "10.0.0.0/8"},
    {"schemes": ["basic"]},
    {"schemes": ["basic", "session"]},
    {"mfa": True},
    {"policies": f"{__name__}:oracle"},
    {"deny": f"policy:{__name__}:oracle"},
    {"permission": "read"},
]
#: A start for some rule sets, since chance seldom gives an "overrides" that loads and matters.
_EXCEPTIONS = [
    {"path": "/", "require": ["role:A"]},
    {"path": "/a", "require": ["role:B"], "overrides": "/"},
    {"path": "/a/{n1}", "allow": ["role:C"], "overrides": "/a"},
]


def oracle(context):
    return context.environ["test.oracle"]


@dataclass(frozen=True)
class World:
    """All that a decision depends on but the user, the roles, the method and the path."""

    address: str = "127.0.0.1"
    scheme: str = "basic"
    second_factor: bool = False
    oracle: object = None
    has_permit: bool = False


WORLDS = [
    World(*values)
    for values in product(
        ("127.0.0.1", "10.0.0.1", "10.9.0.1"),
        ("basic", "session", "jwt"),
        (False, True),
        (None, ALLOW, DENY),
        (False, True),
    )
]
PEOPLE = [ANONYMOUS] + [
    person(name, *roles)
    for name in ("ann", "zed")
    for size in range(4)
    for roles in combinations(ROLES, size)
]


@dataclass(frozen=True)
class Draft:
    rules: tuple
    includes: dict

    def built(self):
        carried = {"B": ["read"]}
        roles = {r: Role(includes=self.includes.get(r, ()), permissions=carried.get(r, ())) for r in ROLES}
        return Rules((Rule(**keys) for keys in self.rules), roles=roles)

    def loads(self):
        try:
            self.built()
        except ConfigError:
            return False
        return True

    def plus(self, rule):
        """Without the rule, if it would stop start-up."""
        more = Draft((*self.rules, rule), self.includes)
        return more if more.loads() else self


@st.composite
def _rule(draw, others, declarative):
    parent = draw(st.sampled_from([None, *others]))
    parts = [part for part in parent["path"].split("/") if part not in ("", "**")] if parent else []
    for _ in range(draw(st.integers(0, 2 - len(parts)))):
        part = draw(st.sampled_from(["a", "b", "7", "{N}", "{N:int}", "{N:uuid}"]))
        parts.append(part.replace("N", f"n{len(parts)}"))
    reach = draw(st.sampled_from(["", "", "**", "exact"]))
    rule = {"path": "/" + "/".join([*parts, "**"] if reach == "**" else parts), "exact": reach == "exact"}
    for key in draw(
        st.sampled_from(["require", "require", "allow", "deny", "public", "require deny"])
    ).split():
        rule[key] = key == "public" or draw(st.lists(st.sampled_from(_SUBJECTS), min_size=1, max_size=2))
    rule["methods"] = draw(st.sampled_from([None, None, None, ["GET"], ["HEAD"], ["POST"], ["GET", "POST"]]))
    if parent and "require" in parent and rule.keys() & {"require", "allow"} and draw(st.booleans()):
        rule["overrides"] = parent["path"]
    rule["report_only"] = draw(st.integers(0, 9)) == 9
    return rule if declarative else rule | draw(st.sampled_from([{}, {}, *_CIRCUMSTANCES]))


@st.composite
def drafts(draw, *, declarative=False):
    draft = Draft((), draw(st.sampled_from(_INCLUDES)))
    for rule in _EXCEPTIONS[: draw(st.sampled_from([0, 0, 2, 3]))]:
        draft = draft.plus(rule)
    for _ in range(draw(st.integers(1, 6))):
        draft = draft.plus(draw(_rule(draft.rules, declarative)))
    return draft


@st.composite
def revisions(draw, *, declarative=False):
    """A rule set, and the same with a few rules removed and added."""
    old = draw(drafts(declarative=declarative))
    new = Draft((), draw(st.sampled_from([old.includes] * 10 + _INCLUDES)))
    for rule in old.rules:
        new = new.plus(rule) if draw(st.integers(0, 4)) < 4 else new
    for _ in range(draw(st.integers(0, 2))):
        new = new.plus(draw(_rule(new.rules, declarative)))
    return old, new
