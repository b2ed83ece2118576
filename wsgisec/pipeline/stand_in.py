"""A caller who is taken on trust: in tests, ``wsgisec serve --user`` and explanations.

It travels in a context variable, so nothing in a request can bring one about.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from wsgisec.principal import Identity, Permit, Principal

if TYPE_CHECKING:
    from wsgisec.pipeline.context import Context

_FOR_PROGRAMS = ("api_key", "signature", "jwt")


@dataclass(frozen=True)
class StandIn:
    name: str
    roles: frozenset[str] = frozenset()
    #: By default one that the path takes: one that knows the user, or else one that people use.
    scheme: str | None = None
    second_factor: bool = False
    permits: frozenset[Permit] | None = None
    #: Add the roles that the scheme's files or store give this user.
    with_own_roles: bool = False

    def principal_in(self, context: Context) -> Principal:
        plan, pipeline = context.operation.plan, context.pipeline
        if self.scheme:
            usable = [scheme for scheme in pipeline.schemes if scheme.name == self.scheme]
        else:
            usable = sorted(pipeline.schemes_for(context.operation), key=lambda s: s.name in _FOR_PROGRAMS)
        name = self.scheme or (usable[0].name if usable else min(plan.schemes or ["test"]))
        identity, roles = Identity(self.name, name, default_domain=pipeline.default_domain), self.roles
        for scheme in sorted(usable, key=lambda s: s.name != "session") if self.with_own_roles else ():
            if (own := scheme.roles_of(identity)) is not None:
                name, roles = scheme.name, roles.union(own)
                break
        # Among our own schemes only a session can prove a factor, and an explanation must not pretend.
        proved = self.second_factor and (name == "session" or not self.with_own_roles)
        return Principal(replace(identity, scheme=name, second_factor=proved), roles, permits=self.permits)


stand_in: ContextVar[StandIn | None] = ContextVar("wsgisec.stand_in", default=None)


@contextmanager
def standing_in(caller: StandIn | None) -> Iterator[None]:
    token = stand_in.set(caller)
    try:
        yield
    finally:
        stand_in.reset(token)
