"""A decision in words, for ``wsgisec explain``, the diagnostics page and refusals in development."""

from __future__ import annotations

from typing import NamedTuple

from wsgisec.rules.checks import Check
from wsgisec.rules.decision import Decision
from wsgisec.rules.subjects import DENY


class Ballot(NamedTuple):
    #: ``allow``, ``deny``, ``no vote``, ``silenced`` or ``not asked``.
    vote: str
    #: The rule's file, position and path.
    rule: str
    #: The key and what it says.
    says: str
    note: str = ""


def ballots(decision: Decision) -> list[Ballot]:
    """What each key of each covering rule said, widest rule first."""
    checks = [*decision.plan.checks, *decision.plan.silenced]
    checks.sort(key=lambda check: check.rule.admits.width, reverse=True)
    return [_ballot(decision, check) for check in checks]


def needed(decision: Decision) -> list[str]:
    """What a refused caller would have needed: all of these."""
    if decision.allowed:
        return []
    lacking = [_need(check) for check, vote in decision.votes.items() if vote is DENY]
    if lacking:
        return list(dict.fromkeys(lacking))
    openers = [_need(check) for check in decision.plan.checks if check.key in ("allow", "policies")]
    return [" or ".join(openers) or 'a rule with "require", "allow" or "public" that covers this request']


def _ballot(decision: Decision, check: Check) -> Ballot:
    silencer = decision.plan.silenced.get(check)
    if overrider := decision.overrider_of(check):
        silencer = overrider.rule
    if silencer:
        vote, note = "silenced", f"by {silencer}"
    elif check not in decision.votes:
        vote, note = "not asked", "the request was refused already"
    else:
        effect = decision.votes[check]
        vote = effect.value if effect else "no vote"
        note = "report only: the caller did not pass" if check in decision.reported else ""
    return Ballot(vote, str(check.rule), f"{check.key} {check.says}", note)


def _need(check: Check) -> str:
    wording = {
        "deny": "not to be {}",
        "networks": "an address in {}",
        "schemes": "credentials of the kind {}",
        "permission": "the permit {} for all the records named",
        "policies": "the consent of {}",
        "type": "a path in which {}",
    }
    return wording.get(check.key, "{}").format(check.says)
