"""All that the rules say of one kind of request, worked out before anyone knows who is calling."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wsgisec.rules.checks import KEYS, Check, checks_of, type_check
from wsgisec.rules.rule import Rule
from wsgisec.rules.trie import Hit

_GUARDS = ("require", "permission")


@dataclass(frozen=True, eq=False, slots=True)
class Plan:
    #: In the order in which they vote.
    checks: tuple[Check, ...] = ()
    #: The checks that do not vote here, each with the rule that silences it.
    silenced: Mapping[Check, Rule] = field(default_factory=dict)
    #: The rules whose pattern the path fits.
    rules: tuple[Rule, ...] = ()
    public: bool = False
    #: The request is for one of our own pages.
    built_in: bool = False
    #: The schemes that the path takes. ``None`` for all.
    schemes: frozenset[str] | None = None
    allow_all_html: bool = False
    allow_html: frozenset[str] = frozenset()
    cross_origin: bool = False
    query_key: bool = False
    raw_body: bool = False
    any_permit: bool = False
    ignore_ids: frozenset[str] = frozenset()
    skip: frozenset[str] = frozenset()

    def takes(self, scheme: str) -> bool:
        return self.schemes is None or scheme in self.schemes


class _Cover(NamedTuple):
    rule: Rule
    own: bool
    opens: bool
    aliased: bool
    mistyped: bool


def make_plan(hits: Iterable[Hit], method: str, overridden: Mapping[Rule, Sequence[Rule]]) -> Plan:
    covers = _covers(hits, method)
    checks = [check for cover in covers for check in _checks(cover)]
    if built_in := any(cover.rule.built_in for cover in covers):
        covers = [cover for cover in covers if cover.rule.built_in]
        checks = [check for check in checks if check.rule.built_in or check.key == "networks"]
    opening = [cover.rule for cover in covers if cover.opens]
    silenced = _beneath_deeper_permission(checks, covers) | _under_public(checks, opening)
    checks = [check for check in checks if check not in silenced]
    _link_overrides(checks, {c.rule: overridden.get(c.rule, ()) for c in covers if not c.aliased})
    enforced = [check for check in checks if not check.rule.report_only]
    schemes = [check.rule.schemes for check in enforced if check.key == "schemes" and check.rule.schemes]
    return Plan(
        checks=tuple(sorted(checks, key=_turn)),
        silenced=silenced,
        rules=tuple(cover.rule for cover in covers if not cover.mistyped),
        public=any(rule.public for rule in opening) and not any(c.key in (*_GUARDS, "mfa") for c in enforced),
        built_in=built_in,
        schemes=frozenset.intersection(*schemes) if schemes else None,
        allow_all_html=any(rule.allow_all_html for rule in opening),
        allow_html=frozenset(name for rule in opening for name in rule.allow_html),
        cross_origin=any(rule.cross_origin for rule in opening),
        query_key=any(rule.query_key for rule in opening),
        raw_body=any(rule.raw_body for rule in opening),
        any_permit=any(rule.any_permit for rule in opening),
        ignore_ids=frozenset(name for rule in opening for name in rule.ignore_ids),
        skip=frozenset(gate for rule in opening for gate in rule.skip),
    )


def _covers(hits: Iterable[Hit], method: str) -> list[_Cover]:
    covers = []
    for hit in hits:
        for rule in hit.node.rules:
            if rule.methods is None or method in rule.methods:
                own = rule.pattern.recursive or not hit.beneath
                opens = own and not hit.aliased and not hit.mistyped
                if opens or not rule.built_in:  # near one of our pages, it is the application that answers
                    covers.append(_Cover(rule, own, opens, hit.aliased, hit.mistyped))
    return covers


def _checks(cover: _Cover) -> list[Check]:
    checks = list(checks_of(cover.rule, own=cover.own, opens=cover.opens))
    return [type_check(cover.rule)] if checks and cover.mistyped else checks


def _beneath_deeper_permission(checks: Sequence[Check], covers: Sequence[_Cover]) -> dict[Check, Rule]:
    """Beneath its own path, a ``permission`` gives way to a deeper one, but not to one that all pass."""
    permissions = [check for check in checks if check.key == "permission"]
    plainly = {cover.rule for cover in covers if not cover.aliased}
    own = {cover.rule for cover in covers if cover.own}
    return {
        check: deeper.rule
        for check in permissions
        for deeper in permissions
        if check.rule not in own
        and deeper.rule in plainly
        and (check.rule.report_only or not deeper.rule.report_only)
        and len(deeper.rule.pattern.segments) > len(check.rule.pattern.segments)
    }


def _under_public(checks: Sequence[Check], opening: Sequence[Rule]) -> dict[Check, Rule]:
    return {
        check: rule
        for rule in opening
        for check in checks
        if rule.public and check.key in (*_GUARDS, "mfa") and check.rule.restricts.exceeds(rule.opens)
    }


def _link_overrides(checks: Sequence[Check], overridden: Mapping[Rule, Sequence[Rule]]) -> None:
    for check in sorted(checks, key=lambda check: check.rule.admits.width):
        if check.key in _GUARDS:
            check.overridden_by = tuple(
                other
                for other in checks
                if other.key in (*_GUARDS, "allow", "public", "policies")
                and check.rule in overridden.get(other.rule, ())
            )
        check.late = check.dynamic or any(other.late for other in check.overridden_by)


def _turn(check: Check) -> tuple[object, ...]:
    """Cheap checks first, so that no body is read for a caller who is refused without it."""
    rule = check.rule
    if check.overridden_by:  # after those that can silence it, which are narrower
        return (check.late, 1, rule.admits.width, KEYS.index(check.key), rule.path, check.says)
    return (check.late, 2 * (check.key == "mfa"), KEYS.index(check.key), rule.path, check.says)
