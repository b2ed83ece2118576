"""``Authorization: Bearer`` (RFC 6750), which API keys and tokens share."""

from __future__ import annotations

from collections.abc import Callable

from wsgisec.pipeline.context import Context
from wsgisec.refusal import Refused
from wsgisec.schemes.scheme import Scheme, credentials


def bearer_token(context: Context, scheme: Scheme, is_mine: Callable[[str], bool]) -> str | None:
    """The last scheme that reads tokens takes any, so that a bad one never falls through the chain."""
    token = credentials(context, "bearer")
    if token is None or is_mine(token):
        return token
    last = [other for other in context.pipeline.schemes if other.reads_bearer][-1]
    return token if scheme is last else None


def bearer_challenge(refusal: Refused) -> str:
    """Section 3.1: no error code for a request that had no token."""
    return 'Bearer realm="api"' + ("" if refusal.reason == "not_authenticated" else ', error="invalid_token"')
