"""The default renderer of refusals: a small page for browsers, RFC 9457 for everyone else."""

from __future__ import annotations

import json
from typing import Protocol
from wsgiref.types import WSGIApplication, WSGIEnvironment

from werkzeug.http import HTTP_STATUS_CODES
from werkzeug.wrappers import Response

from wsgisec.http.client import is_navigating
from wsgisec.http.path import mount_point
from wsgisec.http.templating import Templates
from wsgisec.principal import Principal
from wsgisec.refusal import Refused
from wsgisec.rules.decision import Decision
from wsgisec.rules.explanation import ballots, needed


class Scene(Protocol):
    """The part of ``Context`` that a refusal is rendered from."""

    environ: WSGIEnvironment
    decision: Decision | None

    @property
    def principal(self) -> Principal: ...

    @property
    def templates(self) -> Templates: ...

    @property
    def in_development(self) -> bool: ...


def render_refusal(context: Scene, refusal: Refused) -> WSGIApplication:
    """``refusal`` has its final status and headers by now: the challenges, or a redirect's target."""
    title = HTTP_STATUS_CODES.get(refusal.status, "Refused")
    decision = context.decision if context.in_development else None
    votes, needs = (ballots(decision), needed(decision)) if decision and not decision.allowed else ([], [])
    if is_navigating(context.environ):
        response = context.templates.page(
            "refusal.html",
            refusal.status,
            title=title,
            refusal=refusal,
            principal=context.principal,
            home=mount_point(context.environ) + "/",
            votes=votes,
            needed=needs,
        )
    else:
        problem: dict[str, object] = {"type": "about:blank", "title": title, "status": refusal.status}
        problem |= {"detail": refusal.message, "reason": refusal.reason}
        if needs:
            problem |= {"votes": [vote._asdict() for vote in votes], "needed": needs}
        response = Response(json.dumps(problem) + "\n", refusal.status, mimetype="application/problem+json")
    response.headers.extend(refusal.headers)
    return response
