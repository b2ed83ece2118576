"""What the schemes have in common whose users are in the account store."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from wsgisec.accounts.account import Account
from wsgisec.http.origins import is_own_origin
from wsgisec.pipeline.context import Context
from wsgisec.principal import Identity, Principal
from wsgisec.refusal import Refused, address_refused
from wsgisec.schemes.scheme import Scheme

if TYPE_CHECKING:
    from wsgisec.accounts.accounts import Accounts
    from wsgisec.accounts.keys import Key

_DEAD = {"revoked": "has been revoked", "expired": "has expired", "not_yet_valid": "is not valid yet"}


class StoreScheme(Scheme):
    """Its users are in the account store. It leaves the one that it read in ``context.notes[Account]``."""

    needs_gates = True

    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts

    def roles_of(self, identity: Identity) -> Collection[str] | None:
        account = self.accounts.users.find(identity.keys)
        return account.user.roles if account else None


class KeyScheme(StoreScheme):
    def check_options(self, context: Context, key: Key) -> None:
        """Its refusals tell of the key, so call it only once the caller has proved that it is theirs."""
        state, limits = key.state(self.accounts.clock()), key.limits
        if state != "active":
            raise Refused(state, f"This key {_DEAD[state]}.")
        if limits.networks and context.client_ip not in limits.networks:
            raise address_refused()
        if limits.origins and not _comes_from(context, limits.origins):
            raise Refused("cross_origin", "This key is only for pages of certain origins.")

    def admit(self, context: Context, key: Key, account: Account) -> Principal:
        self.accounts.keys.note_use(key)
        context.notes[Account] = account
        identity = Identity(
            account.user.name, self.name, {"key": key.id}, ambient=False, subset=key.limits.subset
        )
        return Principal(identity, account.user.roles)


def _comes_from(context: Context, origins: Collection[str]) -> bool:
    if (origin := context.environ.get("HTTP_ORIGIN")) is not None:
        return origin in origins
    # A page's GET to its own origin has no Origin header.
    same_origin = context.environ.get("HTTP_SEC_FETCH_SITE") == "same-origin"
    return same_origin and any(is_own_origin(own, context.url_scheme, context.host) for own in origins)
