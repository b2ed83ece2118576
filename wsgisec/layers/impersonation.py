"""Support staff acting as a user, in production. They may do only what both of them may."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wsgisec import audit
from wsgisec.errors import ConfigError
from wsgisec.layers.gates import hold_unless_in_good_standing
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import Layer
from wsgisec.principal import Identity, Principal
from wsgisec.refusal import Refused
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
        if not context.gated:
            raise ConfigError("put Gates(accounts) before Impersonation, or the actor passes no gate")
        session, actor = context.notes.get(SESSION), context.principal
        if session is None or session.target_key is None or not actor.is_authenticated:
            return
        target, plan = self._sessions.target_of(session), context.operation.plan
        changes = context.operation.method not in ("GET", "HEAD", "OPTIONS")
        if target is None or not holds_general(context, PERMISSION):
            self._sessions.stop_impersonating(session)
            if changes and not plan.built_in:  # it was meant for the target's account, not the actor's
                context.hold(Refused("expired", "You are no longer acting as that user.", status=403))
            return
        identity = Identity(target.user.name, "session", second_factor=session.has_factor, actor=actor)
        context.principal = Principal(identity, target.user.roles)
        if changes or not plan.public:
            audit.record("impersonated_request")
        if not plan.built_in:  # whatever becomes of the target, the actor must be able to stop
            hold_unless_in_good_standing(context, target)
