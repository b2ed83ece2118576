"""A small world of records: accounts 1 and 2 are in branch 3, account 9 in branch 4, and both in bank 1."""

from tests.support.callers import call_as, guarded
from tests.support.wsgi import Echo
from wsgisec import Entity, Identity, Principal, Rules
from wsgisec.principal import Permit

BAD_ID, MISSING_ID, UNKNOWN_ID = (400, "bad_id"), (400, "missing_id"), (400, "unknown_id")
SUSPENDED = (403, "suspended")


class Parents:
    """A ``parents`` function that keeps what it was asked."""

    def __init__(self, known):
        self.known = known
        self.asked = []

    def __call__(self, ids):
        self.asked.append(ids)
        return {given: self.known[given] for given in ids if given in self.known}


def parents():
    return {
        "account": Parents({"1": ["branch:3"], "2": ["branch:3"], "9": ["branch:4"]}),
        "branch": Parents({"3": ["bank:1"], "4": ["bank:1"]}),
        "bank": None,
    }


def entities():
    return {name: Entity(parents=find) for name, find in parents().items()}


def entity_tables():
    """The same, as a configuration's ``[entities]``."""
    return {name: {"parents": find} if find else {} for name, find in parents().items()}


def holder(*permits, name="carol"):
    return Principal(Identity(name, "test"), permits=frozenset(map(Permit.parse, permits)))


CUSTOMER, TELLER, MANAGER = holder("use account:1"), holder("use branch:3"), holder("use")


class World:
    """``more`` adds to the entities, or replaces some."""

    def __init__(self, *rules, more=(), **declared):
        self.echo = Echo()
        self.entities = entities() | dict(more)
        self.app = guarded(self.echo, Rules(rules, entities=self.entities, **declared))

    def ask(self, caller, target, method="POST", **request):
        """The outcome. The application must have been called if that is 200, and only then."""
        self.echo.calls.clear()
        self.result = call_as(caller, self.app, target, method, **request)
        assert len(self.echo.calls) == (self.result.outcome == 200)
        return self.result.outcome

    @property
    def context(self):
        return self.echo.calls[-1]["wsgisec.context"]
