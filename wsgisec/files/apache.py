"""Apache's htpasswd and htgroup files."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from wsgisec.errors import ConfigError
from wsgisec.files.text import decode
from wsgisec.principal import fold

_MEMBER = re.compile(r'"([^"]+)"|([^\s,"]+)')


class Login(NamedTuple):
    line: int
    name: str
    password_hash: str


def parse_htpasswd(data: bytes) -> dict[str, Login]:
    """The logins by folded name."""
    logins: dict[str, Login] = {}
    for line, name, rest in _lines(data, "NAME:HASH"):
        if earlier := logins.get(fold(name)):
            raise ConfigError(
                f'line {line}: "{name}" is listed twice, first on line {earlier.line}; keep one'
            )
        # Apache ignores further fields, but Werkzeug's hashes have colons of their own.
        stored = rest if rest.startswith(("scrypt:", "pbkdf2:")) else rest.partition(":")[0]
        logins[fold(name)] = Login(line, name, stored.strip())
    return logins


def parse_htgroup(data: bytes) -> dict[str, frozenset[str]]:
    """Each user's groups, by folded name."""
    groups: dict[str, set[str]] = {}
    for line, group, members in _lines(data, "GROUP: USER USER"):
        if members.count('"') % 2:
            raise ConfigError(f"line {line}: a quotation mark is not closed")
        for quoted, bare in _MEMBER.findall(members):
            if bare.startswith("#"):
                break  # the words of a comment must not become members
            groups.setdefault(fold(quoted.strip() or bare), set()).add(group)
    return {user: frozenset(found) for user, found in groups.items()}


def _lines(data: bytes, shape: str) -> Iterator[tuple[int, str, str]]:
    for number, line in enumerate(decode(data).split("\n"), 1):
        line = line.lstrip("\ufeff")  # where two files were joined
        if line.strip() and not line.lstrip().startswith("#"):
            name, colon, rest = line.partition(":")
            if not colon or not name.strip():
                raise ConfigError(f"line {number}: expected {shape}")  # the line itself may be a secret
            yield number, name.strip(), rest.strip()
