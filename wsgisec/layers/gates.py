"""What an account's own state says of a caller, whichever scheme they came by."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wsgisec.accounts.account import Account
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import Layer
from wsgisec.pipeline.phases import Event
from wsgisec.principal import Identity
from wsgisec.refusal import Refused, address_refused

if TYPE_CHECKING:
    from wsgisec.accounts.accounts import Accounts

#: These prove no more than a password, so an enrolled user owes a code on top.
_BY_PASSWORD = ("session", "basic")
#: In ``context.notes``: the refusal for which a gate has made the caller anonymous, on a public path.
HELD = object()


class Gates(Layer):
    """Address ranges, suspension, second factor and verification. A caller without an account passes."""

    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        accounts.start()

    def post_authenticate_request(self, context: Context) -> None:
        context.gated = True
        identity = context.principal.identity
        if not identity.name or identity.issuer:
            return
        account = context.notes.get(Account)
        if account is None or account.key not in identity.keys:
            try:
                users = self.accounts.users  # which may have a default domain that the pipeline lacks
                account = users.find(
                    identity.keys if identity.default_domain else users.spellings(identity.name)
                )
            except Refused as refusal:
                context.hold(refusal)
                return
        if account is None:
            return
        if account.is_restricted:
            hold_unless_in_good_standing(context, account)
        if account.enrolled and context.principal.identity.name:
            self._second_factor(context, identity)

    def _second_factor(self, context: Context, identity: Identity) -> None:
        if identity.second_factor:
            context.fire(Event.SECOND_FACTOR_VERIFIED)
        elif identity.scheme in _BY_PASSWORD and context.client_ip not in self.accounts.mfa_trusted_networks:
            _hold(context, Refused("mfa_required", "Sign in with your second factor first."), "mfa")


def hold_unless_in_good_standing(context: Context, account: Account) -> None:
    if account.networks and context.client_ip not in account.networks:
        _hold(context, address_refused())
    if account.user.suspended:
        _hold(context, Refused("suspended", "This account is suspended."), "suspension")
    if not account.user.verified:
        _hold(context, Refused("unverified", "This account has not been confirmed yet."), "verification")


def _hold(context: Context, refusal: Refused, gate: str | None = None) -> None:
    context.hold(refusal, gate)
    if not context.principal.is_authenticated:
        context.notes.setdefault(HELD, refusal)
