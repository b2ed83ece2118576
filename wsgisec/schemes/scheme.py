"""What the scheme chain needs of one kind of credential."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Protocol

from wsgisec.errors import ConfigError
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import QUIET_CHALLENGE
from wsgisec.principal import Identity, Principal
from wsgisec.refusal import Refused

Function = Callable[[Context], Principal | None]


class Authenticator(Protocol):
    def authenticate(self, context: Context) -> Principal | None:
        """``None`` for credentials that are not mine, else a principal, or raise ``Refused``."""


class Scheme:
    #: What ``schemes`` in a rule and ``Identity.scheme`` call it.
    name: str
    #: The request headers that it reads, for ``Vary``.
    headers: tuple[str, ...] = ("Authorization",)
    #: Its users are in the account store, so the pipeline must have ``Gates``.
    needs_gates = False
    #: It may take an ``Authorization: Bearer`` token for its own.
    reads_bearer = False
    #: Whose subjects it vouches for. No other scheme may then give a name that starts with ``ISSUER#``.
    issuer = ""

    def authenticate(self, context: Context) -> Principal | None:
        raise NotImplementedError

    def challenge(self, refusal: Refused) -> str | None:
        """For ``WWW-Authenticate``. ``None`` if the caller cannot do anything about it."""
        return QUIET_CHALLENGE

    def roles_of(self, identity: Identity) -> Collection[str] | None:
        """The roles that this user would have, if the scheme knows them without a request."""
        return None

    def __repr__(self) -> str:
        return self.name


class OwnScheme(Scheme):
    """The application's own: a function, or an object with ``authenticate``."""

    headers = ("Authorization", "Cookie")
    reads_bearer = True

    def __init__(self, given: Function | Authenticator) -> None:
        function = getattr(given, "authenticate", given)
        if isinstance(given, type) or not callable(function):
            raise ConfigError(f"{given!r} is no scheme; give a function, or an object with authenticate()")
        self._function: Function = function
        self._challenge: str | None = getattr(given, "challenge", QUIET_CHALLENGE)
        if self._challenge is not None and not _is_header_value(self._challenge):
            raise ConfigError('"challenge" must be None, or one line of ASCII such as "Token"')
        self.name = getattr(given, "name", None) or getattr(given, "__name__", type(given).__name__)

    def authenticate(self, context: Context) -> Principal | None:
        return self._function(context)

    def challenge(self, refusal: Refused) -> str | None:
        return self._challenge


def _is_header_value(given: object) -> bool:
    return isinstance(given, str) and bool(given) and given.isascii() and given.isprintable()


def credentials(context: Context, word: str) -> str | None:
    """What follows ``word``, in any letter case, in the ``Authorization`` header."""
    given, _, rest = context.environ.get("HTTP_AUTHORIZATION", "").strip().partition(" ")
    return str(rest.strip()) if given.lower() == word else None
