"""Rules that load, but are unlikely to do what was meant."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wsgisec.pipeline.pipeline import Pipeline
from wsgisec.principal import fold
from wsgisec.rules.pattern import Placeholder
from wsgisec.rules.rule import Rule
from wsgisec.rules.ruleset import Rules
from wsgisec.rules.words import ends_in_id, is_bare, words
from wsgisec.schemes.scheme import OwnScheme


class Finding(NamedTuple):
    problem: str
    fix: str
    is_error: bool = False


def rule_findings(pipeline: Pipeline) -> Iterator[Finding]:
    rules = pipeline.rules
    own = [rule for rule in rules.rules if not rule.built_in]
    if pipeline.decider is None:
        yield Finding("the pipeline has no Authorize layer, so it refuses nobody", "add Authorize(rules)")
    elif not any(rule.can_admit for rule in own):
        yield Finding("no rule opens anything", 'add a [[rule]] with "require", "allow" or "public"')
    for name, role in rules.roles.declared.items():
        yield from _undeclared_roles(rules, f"[roles.{name}]", role.includes)
    for rule in own:
        for subjects in filter(None, (rule.require, rule.allow, rule.deny)):
            yield from _undeclared_roles(rules, str(rule), subjects.role_names)
        if rule.permission:
            yield from _ungranted_permissions(pipeline, rule)
            yield from _stray_placeholders(rules, rule)
        if rule.public and is_catch_all(rule) and (rule.pattern.recursive or rule.pattern.segments):
            yield Finding(
                f'{rule}: "public" is wide: it also opens each such path that is added later',
                'name the public paths, such as "/" and "/static/**"',
            )
        if rule.report_only:
            yield Finding(
                f'{rule}: "report_only" lets through those whom the rule would refuse',
                'remove the key once the log shows no "would_refuse" for rightful callers',
            )
    yield from _missing_schemes(pipeline, own)


def is_catch_all(rule: Rule) -> bool:
    return all(isinstance(segment, Placeholder) for segment in rule.pattern.segments)


def instead(given: str, known: Iterable[str]) -> str:
    """The start of a fix, where ``given`` looks like a slip for one of ``known``."""
    close = difflib.get_close_matches(given, list(known), n=1, cutoff=0.7)
    return f'write "{close[0]}", or ' if close else ""


def _undeclared_roles(rules: Rules, where: str, used: Iterable[str]) -> Iterator[Finding]:
    declared = rules.roles.declared
    keys = set(map(fold, declared))
    for name in used if declared else ():
        if fold(name) not in keys:
            key = name if name.isascii() and name.isidentifier() else f"'{name}'"
            fix = f"{instead(name, declared)}declare it with [roles.{key}]"
            yield Finding(f'{where}: the role "{name}" is not declared', fix, is_error=True)


def _ungranted_permissions(pipeline: Pipeline, rule: Rule) -> Iterator[Finding]:
    rules = pipeline.rules
    if rules.permissions.source or (pipeline.decider and pipeline.decider.permit_store):
        return
    carried = {permission for role in rules.roles.declared.values() for permission in role.permissions}
    for name in filter(None, (rule.permission, *(meaning.permission for meaning in rule.ids.values()))):
        if carried.isdisjoint(rules.permissions.sufficient_for(name)):
            yield Finding(
                f'{rule}: no role, store or source can grant the permission "{name}"',
                f'{instead(name, carried)}add it to a role\'s "permissions", or keep permits in [accounts]',
                is_error=not has_own_code(pipeline),
            )


def _stray_placeholders(rules: Rules, rule: Rule) -> Iterator[Finding]:
    names = rules.id_names[rule]
    ignored = {words(name) for r in rules.rules if r.opens.contains(rule.opens) for name in r.ignore_ids}
    for value in names.in_path(rule.pattern, ["1"] * len(rule.pattern.segments)):
        name, parts = value.name, words(value.name)
        says_id = ends_in_id(parts)
        if (
            names.meaning(name.split("."))
            or parts in ignored
            or (names.has_target and (is_bare(parts) or not says_id))
        ):
            continue
        entity = "_".join(parts[:-1] if says_id else parts) or "NAME"
        yield Finding(
            f'{rule}: the placeholder "{name}" names no entity, so no permit on a record can cover it',
            f'declare [entities.{entity}], add ids = {{ {name} = "ENTITY" }}, or add ignore_ids = ["{name}"]',
            is_error=says_id and bool(rules.entities.declared),
        )


def _missing_schemes(pipeline: Pipeline, rules: Iterable[Rule]) -> Iterator[Finding]:
    if has_own_code(pipeline):
        return
    present = {scheme.name for scheme in pipeline.schemes}
    for rule in rules:
        if not present and (rule.permission or (rule.require and not rule.require.anyone)):
            yield Finding("there is no scheme, so every caller is anonymous", "add a [[scheme]]")
        elif rule.schemes and present.isdisjoint(rule.schemes):
            fix = f'add a [[scheme]] with type = "{min(rule.schemes)}", or name another'
            yield Finding(f'{rule}: none of its "schemes" is configured, so nobody can sign in there', fix)


def has_own_code(pipeline: Pipeline) -> bool:
    """The application's own scheme, layer or subscriber can make any principal."""
    parts = (*pipeline.layers, *pipeline.schemes)
    return pipeline.has_subscribers or any(
        isinstance(part, OwnScheme) or not type(part).__module__.startswith("wsgisec.") for part in parts
    )
