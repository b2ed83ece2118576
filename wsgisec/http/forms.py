"""Query strings, URL-encoded forms and cookies."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from urllib.parse import unquote_to_bytes

from wsgisec.http.limits import Limits
from wsgisec.http.media import unsupported_charset
from wsgisec.http.text import from_wsgi
from wsgisec.value import Location, Value

# WebOb also splits a query at ";", and reads "%9" as "%09".
_READ_OTHERWISE = re.compile(r";|%(?![0-9a-fA-F]{2})")
_LOOSE_ESCAPE = re.compile(rb"%([^%]{1,2})")
_SLICE = re.compile(rb".{1,16384}[^%]*", re.DOTALL)
_COOKIE_ESCAPE = re.compile(r"\\(?:([0-3][0-7][0-7])|(.))", re.DOTALL)
_QUOTED_COOKIE = r'"(?:[^"\\;]|\\[0-3][0-7][0-7])*+"'
_WITH_PLAIN_QUOTES = re.compile(rf'[^"\\=]*+(?:={_QUOTED_COOKIE}|[^"\\]*)')
_ONE_COOKIE = re.compile(rf"[\w.-]+=(?:{_QUOTED_COOKIE}|[\w~!@#$%^&*()+=`.?|:/{{}}<>'-]*)", re.ASCII)


def read_form(data: bytes, location: Location, charset: str | None, limits: Limits) -> list[Value]:
    if charset and charset.startswith("utf") and location == "form":  # even "&" would be other bytes
        raise unsupported_charset()
    values = [Value(location, (name,), text) for name, text in _pairs(data, _decode, limits)]
    if charset:
        values += _new_among(values, location, _pairs(data, lambda piece: _decode(piece, charset), limits))
    return values


def read_query(query: str, charset: str | None, limits: Limits) -> list[Value]:
    data = query.encode("latin-1", "replace")
    values = read_form(data, "query", charset, limits)
    if _READ_OTHERWISE.search(query):
        values += _new_among(values, "query", _pairs(data.replace(b";", b"&"), _decode_as_webob, limits))
    return values


def _pairs(data: bytes, decode: Callable[[bytes], str], limits: Limits) -> list[tuple[str, str]]:
    if data.count(b"&") >= limits.values:
        raise limits.exceeded("values")
    pairs = (pair.partition(b"=") for pair in data.replace(b"+", b" ").split(b"&") if pair)
    return [(decode(name), decode(text)) for name, _, text in pairs]


def _decode(piece: bytes, charset: str = "utf-8") -> str:
    if b"%" in piece:  # in slices, since urllib takes a hundred times the memory of what it unquotes
        return b"".join(map(unquote_to_bytes, _SLICE.findall(piece))).decode(charset, "replace")
    return piece.decode() if piece.isascii() else piece.decode(charset, "replace")


def _decode_as_webob(piece: bytes) -> str:
    """WebOb's own function takes quadratic time."""

    def byte(escape: re.Match[bytes]) -> bytes:
        try:
            return bytes([int(escape[1], 16)])
        except ValueError:
            return escape[0]

    return _LOOSE_ESCAPE.sub(byte, piece).decode(errors="replace")


def _new_among(known: list[Value], location: Location, pairs: Iterable[tuple[str, str]]) -> list[Value]:
    seen = {(value.keys[0], value.value) for value in known}
    return [Value(location, (name,), text, True) for name, text in pairs if (name, text) not in seen]


def read_cookie(piece: str) -> list[Value]:
    """One ``name=value`` of the header. Taken one by one, a broken cookie cannot hide the next."""
    name, _, text = (part.strip(" \t") for part in piece.partition("="))
    quoted = len(text) > 1 and text[0] == text[-1] == '"'
    pairs = [] if quoted else [(name, text)]
    # Without quotes only WebOb resolves escapes. What is a name here may be inside another's quotes.
    if quoted or "\\" in piece:
        pairs.append((_unescape(name), _unescape(text[1:-1] if quoted else text)))
    return [
        Value("cookie", (from_wsgi(name),), from_wsgi(text), number > 0)
        for number, (name, text) in enumerate(pairs)
    ]


def _unescape(text: str) -> str:
    return _COOKIE_ESCAPE.sub(lambda match: chr(int(match[1], 8)) if match[1] else match[2], text)


def unmistakable_cookies(pieces: list[str]) -> set[str]:
    """Those pieces of a header that every parser reads as one cookie of the same name.

    WebOb finds a second cookie in ``a=1,b=2``, and all take ``a="1; b=2"`` for one.
    """
    if not all(_WITH_PLAIN_QUOTES.fullmatch(piece) for piece in pieces):
        return set()
    return {piece for piece in pieces if _ONE_COOKIE.fullmatch(piece.strip(" "))}


def cookie_finder(name: str) -> Callable[[str], list[str]]:
    """Finds the values of one of our own cookies, which are never quoted, and parses no other."""
    # The name comes first, and what precedes it is looked at afterwards: a literal is quick to find.
    return re.compile(rf"{name}=(?<![^;\s]{name}=)([^;\s]*)").findall
