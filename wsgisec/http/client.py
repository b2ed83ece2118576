"""Where a request came from, and where it was sent, believing only the proxies that we trust."""

from __future__ import annotations

from collections.abc import Iterable
from wsgiref.types import WSGIEnvironment

from wsgisec.errors import names
from wsgisec.networks import Networks, canonical_address

# REMOTE_ADDR on a Unix socket: empty under gunicorn, "localhost" under waitress.
_UNIX_PEERS = ("", "localhost")


class Peers:
    """Those whose word is taken when they connect to us: address ranges, and ``unix`` for a socket."""

    def __init__(self, peers: str | Iterable[str] = ()) -> None:
        given = names("peers", peers)
        self.unix = "unix" in given
        self.networks = Networks(peer for peer in given if peer != "unix")
        self._any = bool(given)

    def __bool__(self) -> bool:
        return self._any

    def sent(self, environ: WSGIEnvironment) -> bool:
        if not self._any:
            return False
        peer = environ.get("REMOTE_ADDR", "")
        return self.unix if peer in _UNIX_PEERS else canonical_address(peer) in self.networks


def client_ip(environ: WSGIEnvironment, proxies: Peers) -> str | None:
    """``None`` if it cannot be parsed, or a trusted proxy did not say."""
    if not proxies.sent(environ):
        return canonical_address(environ.get("REMOTE_ADDR", ""))
    address = None
    # Each proxy appends its peer. Left of the first stranger, the stranger wrote the entries.
    for entry in reversed(environ.get("HTTP_X_FORWARDED_FOR", "").split(",")):
        address = canonical_address(entry.strip())
        if address not in proxies.networks:
            break
    return address


def url_scheme(environ: WSGIEnvironment, proxies: Peers) -> str:
    forwarded = _forwarded(environ, proxies, "HTTP_X_FORWARDED_PROTO").lower()
    return forwarded if forwarded in ("http", "https") else str(environ.get("wsgi.url_scheme", "http"))


def host(environ: WSGIEnvironment, proxies: Peers) -> str:
    """In lower case, with the port if the client gave one."""
    given = _forwarded(environ, proxies, "HTTP_X_FORWARDED_HOST") or environ.get("HTTP_HOST")
    return str(given or f"{environ.get('SERVER_NAME', '')}:{environ.get('SERVER_PORT', '')}").lower()


def is_navigating(environ: WSGIEnvironment) -> bool:
    """Whether a browser will show the answer as a page."""
    if mode := environ.get("HTTP_SEC_FETCH_MODE"):
        return bool(mode == "navigate")
    return "text/html" in environ.get("HTTP_ACCEPT", "").lower()


def _forwarded(environ: WSGIEnvironment, proxies: Peers, key: str) -> str:
    return str(environ[key]).rpartition(",")[2].strip() if key in environ and proxies.sent(environ) else ""
