"""Security headers that break no ordinary application. What the application set itself stays."""

from __future__ import annotations

import re

from wsgisec.errors import ConfigError
from wsgisec.http.response import Response
from wsgisec.pipeline.context import Context
from wsgisec.pipeline.layer import Layer


class Headers(Layer):
    """An empty string leaves a header out. ``hsts`` is the header's value, or true for one year."""

    def __init__(
        self,
        *,
        referrer_policy: str = "strict-origin-when-cross-origin",
        frame_options: str = "SAMEORIGIN",
        content_security_policy: str = "",
        hsts: bool | str = False,
    ) -> None:
        self._plain = _present(
            ("X-Content-Type-Options", "nosniff"),
            ("Referrer-Policy", referrer_policy),
            ("X-Frame-Options", frame_options),
            ("Content-Security-Policy", content_security_policy),
        )
        self._secure = _present(
            ("Strict-Transport-Security", "max-age=31536000" if hsts is True else hsts or "")
        )

    def end_request(self, context: Context, response: Response) -> None:
        response.set_defaults(self._plain)
        if self._secure and context.url_scheme == "https":  # RFC 6797, 7.2: never over plain HTTP
            response.set_defaults(self._secure)


def _present(*headers: tuple[str, str]) -> list[tuple[str, str]]:
    # A long policy is best written over several lines.
    found = [(name, " ".join(value.split())) for name, value in headers if value.strip()]
    for name, value in found:
        if not re.fullmatch(r"[ -~]+", value):
            raise ConfigError(f"the value for {name} must be plain ASCII")
    return found
