"""The scheme chain: the first scheme that recognises its credentials says who is calling."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from wsgisec.errors import ConfigError
from wsgisec.http.response import Defaults, Response
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import Layer, Step, has_challenge
from wsgisec.pipeline.phases import Phase
from wsgisec.refusal import Refused
from wsgisec.schemes.scheme import Authenticator, Function, OwnScheme, Scheme


class Authenticate(Layer):
    def __init__(self, *schemes: Authenticator | Function) -> None:
        if not schemes:
            raise ConfigError("Authenticate needs a scheme, such as Authenticate(RemoteUser())")
        self.schemes = [scheme if isinstance(scheme, Scheme) else OwnScheme(scheme) for scheme in schemes]
        self._needs_gates = any(scheme.needs_gates for scheme in self.schemes)
        vary = ", ".join(dict.fromkeys(header for scheme in self.schemes for header in scheme.headers))
        self._private = Defaults([("Cache-Control", "private"), *([("Vary", vary)] if vary else [])])

    def __repr__(self) -> str:
        return f"Authenticate({', '.join(map(repr, self.schemes))})"

    def authenticate_request(self, context: Context) -> None:
        if self._needs_gates:
            context.needs_gates = True
        if context.principal.identity.name or context.rehearsal:
            return
        try:
            for scheme in self.schemes:
                if (principal := scheme.authenticate(context)) is not None:
                    context.principal = principal
                    return
        except Refused as refusal:
            if context.operation.plan.public:
                return
            if refusal.has_default_status:
                refusal = refusal.copy()
                refusal.status = 401
                raise refusal from None
            raise

    def end_request(self, context: Context, response: Response) -> None:
        """Keep what one user was shown out of shared caches."""
        if context.principal.identity.name:
            response.set_defaults(self._private)

    def amend_refusal(self, context: Context, refusal: Refused) -> None:
        if refusal.status != 401 or has_challenge(refusal):
            return
        usable = context.pipeline.schemes_for(context.operation)
        challenges = [challenge for scheme in usable if (challenge := scheme.challenge(refusal))]
        if usable and not challenges:
            refusal.status = 403  # signing in happens elsewhere, so there is nothing to ask the caller for
        refusal.headers += [("WWW-Authenticate", challenge) for challenge in dict.fromkeys(challenges)]

    def _schemes(self, at: Sequence[str] | None = None) -> Sequence[Scheme]:
        return self.schemes

    def _steps(self) -> Iterator[tuple[str, Step]]:
        yield from super()._steps()
        for scheme in self.schemes:
            for phase in Phase:
                if step := getattr(scheme, phase.value, None):
                    yield phase.value, step
