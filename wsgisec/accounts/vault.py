"""Secrets that we must be able to read back are encrypted under the configured ``secret``."""

from __future__ import annotations

import base64
import logging
from collections.abc import Sequence

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from wsgisec.errors import ConfigError
from wsgisec.refusal import Refused

logger = logging.getLogger("wsgisec")

SHORTEST = 16
_ADVICE = 'make one with: python -c "import secrets; print(secrets.token_hex(32))"'


class Vault:
    """The first secret encrypts, and any of them decrypts, so that one can be phased out."""

    def __init__(self, secrets: Sequence[str]) -> None:
        if any(len(secret) < SHORTEST for secret in secrets):
            raise ConfigError(f'"secret" must have at least {SHORTEST} characters; {_ADVICE}')
        self._fernet = MultiFernet([_fernet(secret) for secret in secrets]) if secrets else None

    def __bool__(self) -> bool:
        return self._fernet is not None

    def seal(self, text: str) -> str:
        if self._fernet is None:
            raise ConfigError(f'this needs "secret" in [accounts]; {_ADVICE}')
        return self._fernet.encrypt(text.encode()).decode()

    def open(self, sealed: str) -> str:
        try:
            if self._fernet is None:
                raise InvalidToken
            return self._fernet.decrypt(sealed).decode()
        except InvalidToken:
            logger.error('a stored secret cannot be decrypted: list the earlier "secret" after the new one')
            raise Refused("store_unavailable", "A stored secret cannot be read at the moment.") from None


def _fernet(secret: str) -> Fernet:
    key = HKDF(SHA256(), length=32, salt=None, info=b"wsgisec secrets at rest").derive(secret.encode())
    return Fernet(base64.urlsafe_b64encode(key))
