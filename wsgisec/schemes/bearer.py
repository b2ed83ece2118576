"""``Authorization: Bearer`` (RFC 6750), which API keys and tokens share."""

from __future__ import annotations

from collections.abc import Callable

from wsgisec.http.response import Response
from wsgisec.pipeline.context import Context
from wsgisec.principal import Principal
from wsgisec.refusal import Refused
from wsgisec.schemes.scheme import Scheme, credentials

_CHALLENGE = 'Bearer realm="api"'


class BearerScheme(Scheme):
    reads_bearer = True

    def identify(self, context: Context) -> Principal | None:
        """As ``authenticate``, which adds the challenge to a refusal."""
        raise NotImplementedError

    def authenticate(self, context: Context) -> Principal | None:
        try:
            return self.identify(context)
        except Refused as refusal:
            if refusal.status != 401:
                raise
            challenged = refusal.copy()
            challenged.headers.append(("WWW-Authenticate", f'{_CHALLENGE}, error="invalid_token"'))
            raise challenged from None

    def challenge(self, refusal: Refused) -> str:
        """Section 3.1: no error code for a request that had no token."""
        return _CHALLENGE

    def end_request(self, context: Context, response: Response) -> None:
        lacks_authority = context.refusal and context.refusal.reason in ("forbidden", "no_rule")
        if lacks_authority and context.principal.identity.scheme == self.name:
            response.headers["WWW-Authenticate"] = f'{_CHALLENGE}, error="insufficient_scope"'

    def bearer_token(self, context: Context, is_mine: Callable[[str], bool]) -> str | None:
        """The last scheme that reads tokens takes any, so that a bad one never falls through the chain."""
        token = credentials(context, "bearer")
        if token is None or is_mine(token):
            return token
        tried = (layer._schemes(context.operation.segments) for layer in context.pipeline.layers)
        readers = [other for schemes in tried for other in schemes if other.reads_bearer]
        if token.count(".") == 2:  # a JWT, of which another scheme can say better what is wrong with it
            readers = [other for other in readers if other.name != "api_key"] or readers
        return token if readers[-1:] == [self] else None
