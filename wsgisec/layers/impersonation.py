"""Support staff acting as a user, in production. They may do only what both of them may."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wsgisec import audit
from wsgisec.layers.gates import hold_unless_in_good_standing
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import Layer
from wsgisec.principal import Identity, Principal
from wsgisec.rules.permitted import holds_general
from wsgisec.schemes.session import SESSION

if TYPE_CHECKING:
    from wsgisec.accounts.accounts import Accounts

PERMISSION = "wsgisec.impersonate"


class Impersonation(Layer):
    """It goes after ``Gates``, which are for the actor."""

    def __init__(self, accounts: Accounts) -> None:
        self._sessions = accounts.sessions

    def post_authenticate_request(self, context: Context) -> None:
        session, actor = context.notes.get(SESSION), context.principal
        if session is None or session.target_key is None or not actor.is_authenticated:
            return
        target = self._sessions.target_of(session)
        if target is None or not holds_general(context, PERMISSION):
            self._sessions.stop_impersonating(session)
            return
        identity = Identity(target.user.name, "session", second_factor=session.has_factor, actor=actor)
        context.principal = Principal(identity, target.user.roles)
        hold_unless_in_good_standing(context, target)
        if context.operation.method not in ("GET", "HEAD", "OPTIONS"):
            audit.record("impersonated_request")
