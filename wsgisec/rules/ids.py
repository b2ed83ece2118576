"""Finding the ids of records in a request, by the names of its fields."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from wsgisec.errors import ConfigError, unknown
from wsgisec.refusal import Refused
from wsgisec.rules.entities import Entities
from wsgisec.rules.pattern import Placeholder, type_of
from wsgisec.rules.rule import IdName, Rule
from wsgisec.value import Nested, Value

Words = tuple[str, ...]

# Digits are no words: "account_id_2" names an account as "account_id" does.
_WORD = re.compile(r"IDs(?![a-z])|[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+")
_ID_WORDS = ("id", "ids")
# What a view could ask for by name. Reading JSON as a form yields all sorts of other names.
_ASKABLE = re.compile(r"[\w.\[\]-]+")
_STORABLE = re.compile(r"[^\x00-\x1f\x7f\ud800-\udfff]{1,200}")
_TRACKING = re.compile(r"(?:utm|hsa|mtm|pk)_\w+|(?:ef|vero|oly_anon|oly_enc)_id|fb_action_ids")
#: Only the end of a name counts, and a caller must not make us split megabytes.
_TAIL = 200


@lru_cache(maxsize=4096)
def _split(name: str) -> Words:
    return tuple(word.lower() for word in _WORD.findall(name))


def words(name: str) -> Words:
    return _split(name[-_TAIL:])


def _stem(name: Words) -> Words:
    return name[:-1] if name[-1:] and name[-1] in _ID_WORDS else name


class Reference(NamedTuple):
    """A record that the request names."""

    record: str
    permission: str
    is_target: bool


class IdNames:
    """What names mean under one rule with a ``permission``."""

    def __init__(self, rule: Rule, entities: Entities) -> None:
        self._rule = rule
        self._permission = rule.permission or ""
        self._entities = entities
        for meaning in rule.ids.values():
            if meaning.entity not in entities.declared:
                raise unknown("entity", meaning.entity, entities.declared)
        self._mapped = {_stem(words(name)) or words(name): meaning for name, meaning in rule.ids.items()}
        self._declared = _entity_names(tuple(entities.declared))
        self._longest = max(map(len, self._declared), default=0)
        placeholders = [s.name for s in rule.pattern.segments if isinstance(s, Placeholder)]
        #: The placeholders that hold the target.
        self.targets = {name: kind for name in placeholders if (kind := self._target_kind(name))}
        self._target_type = next(reversed(self.targets.values()), None)
        if rule.on:
            self._target_type = self._target_kind(rule.on)
            if self._target_type is None:
                raise ConfigError(
                    f'"on" names "{rule.on}", which is no declared entity under this permission; '
                    f'declare the entity, or add ids = {{ "{rule.on}" = "ENTITY" }}'
                )
        self.has_target = self._target_type is not None

    def meaning(self, steps: Sequence[str | int]) -> IdName | None:
        """What a field refers to, given its name and the names that it is nested in."""
        named = _named(steps)
        if not named:
            return None
        own = _own_name(named)
        for name in (_joined(named), own):
            if found := self._mapped.get(_stem(name) or name):
                return found
        stem = _stem(own)
        for length in range(min(len(stem), self._longest), 0, -1):
            if entity := self._declared.get(stem[-length:]):
                return IdName(entity)
        return None

    def find(self, values: Iterable[Value], ignored: Collection[str], *, strict: bool) -> Iterator[Reference]:
        """The records that ``values`` name. With ``strict``, an id of no known entity is refused."""
        ignored_words = {words(name) for name in ignored}
        for value in values:
            if value.value in (None, "") or (value.alternative and not _is_askable(value)):
                continue
            steps = value.steps
            named = _named(steps)
            is_target = self.is_target(value)
            if not named or (not is_target and _is_spared(value, named, ignored_words)):
                continue
            meaning = self.meaning(steps)
            if meaning is None and self._target_type and len(named) == 1 and not _stem(named[0]):
                meaning = IdName(self._target_type)
            says_id = named[-1][-1] in _ID_WORDS
            if meaning is None:
                if says_id and strict and value.value is not Nested.ARRAY:
                    raise _unknown_id(value)
            elif text := self._id_in(value, meaning.entity, says_id):
                yield Reference(f"{meaning.entity}:{text}", meaning.permission or self._permission, is_target)

    def is_target(self, value: Value) -> bool:
        if not self._rule.on:
            return value.location == "path" and value.keys[0] in self.targets
        steps = [step for step in value.steps if isinstance(step, str) and not step.isdigit()]
        return value.keys == (self._rule.on,) or steps == self._rule.on.removesuffix("[]").split(".")

    def _target_kind(self, name: str) -> str | None:
        meaning = self.meaning(name.split("."))
        return meaning.entity if meaning and meaning.permission in (None, self._permission) else None

    def _id_in(self, value: Value, entity: str, says_id: bool) -> str | None:
        given = value.value
        if given is Nested.ARRAY or (not says_id and (given is Nested.OBJECT or value.location == "file")):
            return None  # the members are looked at in their turn, and an upload called "invoice" is no id
        text, wanted = str(given), self._entities.declared[entity].type
        if type(given) not in (str, int) or value.location == "file" or not _STORABLE.fullmatch(text):
            raise Refused("bad_id", f"Expected an id, as text or a whole number, in {value.label}.")
        if wanted and type_of(text) != wanted:
            raise Refused("bad_id", f"Expected a plain {wanted} in {value.label}.")
        return text.lower() if wanted == "uuid" else text


@lru_cache(maxsize=16)
def _entity_names(entities: tuple[str, ...]) -> dict[Words, str]:
    """The ways to write each entity: ``bank_account``, ``bank_accounts``, ``bankaccountid``."""
    found: dict[Words, str] = {}
    for entity in entities:
        *head, last = words(entity)
        for ending in (
            f"{last}s",
            f"{last}es",
            f"{last.removesuffix('y')}ies",
            f"{last}id",
            f"{last}ids",
            last,
        ):
            found[(*head, ending)] = found[("".join(head) + ending,)] = entity
    return found | {words(entity): entity for entity in entities}


def _named(steps: Sequence[str | int]) -> list[Words]:
    """The words of each step that has any. Indexes have none."""
    return [found for step in steps if isinstance(step, str) and (found := words(step))]


def _joined(named: Sequence[Words]) -> Words:
    return tuple(word for part in named for word in part)


def _own_name(named: Sequence[Words]) -> Words:
    """The innermost name. A bare "id" borrows from the object that it is in."""
    return named[-1] if _stem(named[-1]) else _joined(named[-2:])


def _is_askable(value: Value) -> bool:
    return value.location == "json" or bool(_ASKABLE.fullmatch(str(value.keys[0])))


def _is_spared(value: Value, named: Sequence[Words], ignored: Collection[Words]) -> bool:
    is_tracking = value.location == "query" and _TRACKING.fullmatch(str(value.keys[0]))
    return _joined(named) in ignored or _own_name(named) in ignored or bool(is_tracking)


def _unknown_id(value: Value) -> Refused:
    return Refused(
        "unknown_id",
        f"There is an id in {value.label}, but of no declared entity, so it cannot be checked. "
        'Map the name in the rule\'s "ids", or list it in "ignore_ids".',
    )
