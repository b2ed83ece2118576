"""Hashing new passwords with argon2id, and verifying the hashes that other systems left behind."""

from __future__ import annotations

import os
import re
import threading
from functools import cache
from typing import Any

from werkzeug.security import check_password_hash

#: In bytes. A longer password is simply wrong.
LONGEST = 4096
_BCRYPT_LONGEST = 72
# Unlike passlib's own list for htpasswd files, this one has no "plaintext".
_FORMATS = (
    *(
        "argon2",
        "bcrypt",
        "sha512_crypt",
        "sha256_crypt",
        "apr_md5_crypt",
        "md5_crypt",
        "des_crypt",
        "ldap_sha1",
    ),
    *("django_argon2", "django_bcrypt", "django_bcrypt_sha256", "django_pbkdf2_sha256", "django_pbkdf2_sha1"),
)
_WERKZEUG = re.compile(r"(scrypt:\d+:\d+:\d+|pbkdf2:sha\d+:\d+)\$[^$]+\$[0-9a-f]+")
_SLOW = re.compile(r"argon2|^scrypt:|^pbkdf2[_:]sha\d+[$:]\d{6}|\$2[aby]\$[1-3]\d\$")

# Each argon2 hash takes 64 MiB, so a crowd of sign-ins waits here and does not exhaust memory.
_hashing = threading.BoundedSemaphore(min(4, os.cpu_count() or 1))


@cache
def _context() -> Any:
    from passlib.context import CryptContext  # slow to import, and not every site has passwords

    return CryptContext(_FORMATS, deprecated="auto", argon2__type="ID")


def hash_password(password: str) -> str:
    with _hashing:
        return str(_context().hash(password))


def is_known_format(stored: str) -> bool:
    if _WERKZEUG.fullmatch(stored):
        return True
    handler = _context().identify(stored, resolve=True)
    try:
        wrapped = getattr(handler, "wrapped", None)  # Django's formats put a prefix on another
        parsed = wrapped.from_string(handler._unwrap_hash(stored)) if wrapped else handler.from_string(stored)
    except (AttributeError, TypeError, ValueError):
        return False
    return bool(parsed.checksum)


def needs_upgrade(stored: str) -> bool:
    return bool(_WERKZEUG.fullmatch(stored) or _context().needs_update(stored))


def is_quick(stored: str) -> bool:
    """Whether it is verified in a small part of the time that one of our own hashes takes."""
    return not _SLOW.search(stored)


def verify_password(password: str, stored: str) -> bool:
    """False for anything that cannot be verified, never an exception."""
    try:
        secret = password.encode()
        if len(secret) > LONGEST:
            return False
        with _hashing:
            if _WERKZEUG.fullmatch(stored):
                return check_password_hash(stored, password)
            # Whatever made a bcrypt hash saw only so much of the password.
            if _context().identify(stored) in ("bcrypt", "django_bcrypt"):
                secret = secret[:_BCRYPT_LONGEST]
            return bool(_context().verify(secret, stored))
    except (TypeError, ValueError):
        return False
