"""Whom a rule speaks of, and the policies that it asks."""

from __future__ import annotations

import enum
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from wsgisec.errors import ConfigError, names, unknown
from wsgisec.principal import fold
from wsgisec.references import name_of, resolve

if TYPE_CHECKING:
    from wsgisec.rules.case import Case


class Effect(enum.Enum):
    ALLOW = "allow"
    DENY = "deny"


ALLOW, DENY = Effect.ALLOW, Effect.DENY

Policy = Callable[[Any], Effect | None]


def ask(policy: Policy, case: Case) -> Effect | None:
    answer: object = policy(case)
    if answer is None or isinstance(answer, Effect):
        return answer
    # False reads like a refusal and would otherwise count as no vote.
    raise TypeError(
        f"the policy {name_of(policy)} returned a {type(answer).__name__}; "
        "return wsgisec.ALLOW, wsgisec.DENY or None"
    )


class Subjects:
    """``anyone``, ``authenticated``, ``role:NAME``, ``user:NAME`` and ``policy:module:function``."""

    def __init__(self, key: str, given: str | Iterable[str]) -> None:
        self.texts = names(key, given)
        if not self.texts:
            raise ConfigError(f'"{key}" is empty; name a subject, such as "role:Manager"')
        self.anyone = "anyone" in self.texts
        self.authenticated = "authenticated" in self.texts
        named: dict[str, list[str]] = {"role": [], "user": [], "policy": []}
        for text in self.texts:
            if re.search(r"[\s,;|](role|user|policy):", text):  # read as one name, it would deny nobody
                raise ConfigError(f'"{text}" is several subjects; write a list: ["role:HR", "user:alice"]')
            kind, _, name = text.partition(":")
            if kind in named and name.strip():
                named[kind].append(name.strip())
            elif text not in ("anyone", "authenticated"):
                raise _unknown_subject(text)
        self.role_names = tuple(named["role"])
        self.roles = frozenset(map(fold, named["role"]))
        self.users = frozenset(map(fold, named["user"]))
        self.policies: tuple[Policy, ...] = tuple(map(resolve, named["policy"]))

    def match(self, case: Case) -> bool:
        """Whether any one of them is the caller."""
        principal = case.principal
        identity = principal.identity
        if self.anyone or (self.authenticated and identity.name):
            return True
        if not self.roles.isdisjoint(principal.role_keys):
            return True
        # A key with a subset has only what that lists. Its owner is judged too, so "deny" holds.
        if identity.subset is None and not self.users.isdisjoint(identity.keys):
            return True
        return bool(self.policies) and any(ask(policy, case) is ALLOW for policy in self.policies)

    def __str__(self) -> str:
        return " or ".join(self.texts)


def _unknown_subject(text: str) -> ConfigError:
    _, colon, name = text.partition(":")
    if colon:
        return unknown("subject", text, [f"{kind}:{name or 'NAME'}" for kind in ("role", "user", "policy")])
    error = unknown("subject", text, ["anyone", "authenticated"])
    return ConfigError(f'{error} (for a name, write "role:{text}" or "user:{text}")')
