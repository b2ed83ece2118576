"""HTTP Basic (RFC 7617), over Apache's files or the account store."""

from __future__ import annotations

import base64
import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from wsgisec.accounts.account import Account
from wsgisec.accounts.htpasswd import Htgroup, Htpasswd
from wsgisec.accounts.throttle import MemoryCounters, Throttle
from wsgisec.accounts.user import User
from wsgisec.errors import ConfigError
from wsgisec.files.text import FilePath
from wsgisec.http.text import from_wsgi
from wsgisec.pipeline.context import Context
from wsgisec.principal import Identity, Principal, spellings
from wsgisec.refusal import Refused
from wsgisec.schemes.scheme import Scheme, credentials

if TYPE_CHECKING:
    from wsgisec.accounts.accounts import Accounts
    from wsgisec.accounts.logins import Logins


class Basic(Scheme):
    """Passwords from ``htpasswd``, or without it from ``accounts``. ``htgroup`` gives roles."""

    name = "basic"

    def __init__(
        self,
        htpasswd: FilePath | None = None,
        htgroup: FilePath | None = None,
        *,
        realm: str = "Restricted",
        accounts: Accounts | None = None,
    ) -> None:
        if not re.fullmatch(r"[ !#-\[\]-~]+", realm):
            raise ConfigError('"realm" must be plain ASCII, without quotes or backslashes')
        self._realm = realm
        self.needs_gates = accounts is not None
        self._groups = None if htgroup is None else Htgroup(htgroup)
        if htpasswd is not None:
            throttle = accounts.throttle if accounts else Throttle(MemoryCounters())
            self._logins: Htpasswd | Logins = Htpasswd(htpasswd, throttle)
        elif accounts is not None:
            self._logins = accounts.logins
        else:
            raise ConfigError('Basic needs passwords; add htpasswd = "users.htpasswd", or [accounts]')

    def authenticate(self, context: Context) -> Principal | None:
        encoded = credentials(context, "basic")
        if encoded is None:
            return None
        name, password = _decode(encoded)
        domain = context.pipeline.default_domain
        user = self._sign_in(context, spellings(name, domain), password)
        if user is None:
            raise _wrong()
        identity = Identity(user.name, self.name, default_domain=domain)
        return Principal(identity, user.roles | self._groups_of(identity))

    def challenge(self, refusal: Refused) -> str:
        return f'Basic realm="{self._realm}", charset="UTF-8"'

    def roles_of(self, identity: Identity) -> Collection[str] | None:
        user = self._logins.find(identity.keys)
        return None if user is None else user.roles | self._groups_of(identity)

    def _sign_in(self, context: Context, names: Sequence[str], password: str) -> User | None:
        if isinstance(self._logins, Htpasswd):
            return self._logins.sign_in(names, password, context.client_ip)
        account = self._logins.check_repeatedly(names, password, context.client_ip)
        if account is None:
            return None
        context.notes[Account] = account  # which spares the gates a read
        return account.user

    def _groups_of(self, identity: Identity) -> frozenset[str]:
        return self._groups.groups_of(identity.keys) if self._groups else frozenset()


def _decode(encoded: str) -> tuple[str, str]:
    try:
        # Browsers send UTF-8, and the requests library Latin-1.
        text = from_wsgi(base64.b64decode(encoded, validate=True).decode("latin-1"))
    except ValueError:
        raise _wrong() from None
    name, colon, password = text.partition(":")
    if not colon:
        raise _wrong()
    return name, password


def _wrong() -> Refused:
    return Refused("bad_credentials", "The user name or password is wrong.")
