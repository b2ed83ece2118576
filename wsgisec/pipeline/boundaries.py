"""The pipeline's own steps, where one phase ends and the next begins."""

from __future__ import annotations

from wsgisec.errors import ConfigError
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.phases import Event, Phase
from wsgisec.pipeline.stand_in import stand_in
from wsgisec.refusal import Refused

_, _AUTHENTICATE, _POST_AUTHENTICATE, _AUTHORIZE, _, _ = Phase  # members are slow to look up


def begin_authentication(context: Context) -> None:
    context.phase = _AUTHENTICATE
    if (caller := stand_in.get()) is not None and not context.principal.is_authenticated:
        context.principal = caller.principal_in(context)


def reserve_foreign_names(context: Context) -> None:
    """``ISSUER#NAME`` is that issuer's subject, so no other credential may go by such a name."""
    identity = context.principal.identity
    if identity.issuer or stand_in.get() is not None:
        return
    if any(key.startswith(context.pipeline.foreign_prefixes) for key in identity.keys):
        context.become_anonymous()
        if not context.operation.plan.public:
            raise Refused("bad_credentials", "That name is reserved for the subject of a token.")


def end_authentication(context: Context) -> None:
    if context.outer is None or not context.outer.principal.is_authenticated:
        context.proven = context.principal
    if context.pipeline.has_subscribers and context.principal.identity.name:
        context.fire(Event.AUTHENTICATED)
    context.phase = _POST_AUTHENTICATE


def freeze(context: Context) -> None:
    """Apply a key's subset, last of all, and let nothing change the principal afterwards."""
    if context.needs_gates and not context.gated:  # a suspended user would get in, or one who owes a code
        raise ConfigError("a scheme uses the account store; add Gates(accounts) to the pipeline")
    subset = context.principal.identity.subset
    if subset is not None and context.principal.owner is None:
        kept = context.rules.roles.with_included(subset.roles)
        if context.outer and context.outer.principal.identity.subset is subset:
            kept = kept.union(context.outer.principal.roles)  # with what its roles include there
        context.publish(context.principal.narrowed(kept))
        context.trail.append((context.phase, context.principal))
    context.phase, context.frozen = _AUTHORIZE, True
