"""Running a request up to its decision, for a caller who is not there."""

from __future__ import annotations

from collections.abc import Collection
from wsgiref.types import WSGIEnvironment
from wsgiref.util import setup_testing_defaults

from wsgisec import current
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.environ import environ_for
from wsgisec.pipeline.pipeline import Pipeline
from wsgisec.pipeline.stand_in import StandIn, standing_in
from wsgisec.refusal import Refused


def someone(user: str | None, roles: Collection[str] = (), scheme: str | None = None) -> StandIn | None:
    """The caller to explain a request for, fully signed in. ``None`` is anonymous."""
    if not (user or roles or scheme):
        return None
    return StandIn(user or "(someone)", frozenset(roles), scheme, second_factor=True, with_own_roles=True)


def rehearse(pipeline: Pipeline, method: str, target: str, caller: StandIn | None, address: str) -> Context:
    """The real layers run, through ``authorize_request``. The result is in ``refusal`` and ``decision``."""
    like: WSGIEnvironment = {"REMOTE_ADDR": address, "HTTP_X_FORWARDED_FOR": address}
    setup_testing_defaults(like)
    context = Context(environ_for(method, target, like), pipeline, pipeline.rules)
    context.rehearsal = True
    token = current.call.set(context)
    try:
        with standing_in(caller):
            pipeline.admit(context)
    except Refused as refusal:
        context.refusal = pipeline.amended(context, refusal)
    finally:
        current.call.reset(token)
    return context
