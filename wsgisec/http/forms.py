"""Query strings, URL-encoded forms and cookies."""

from __future__ import annotations

import re
from collections.abc import Iterator
from urllib.parse import parse_qsl

from werkzeug.http import parse_cookie

from wsgisec.http.limits import Limits
from wsgisec.value import Location, Value

# WebOb also splits a query at ";", and reads "%9" as "%09".
_READ_OTHERWISE = re.compile(r";|%(?![0-9a-fA-F]{2})")
_COOKIE_ESCAPE = re.compile(r"\\(?:([0-3][0-7][0-7])|(.))", re.DOTALL)


def read_form(data: bytes, location: Location, charset: str | None, limits: Limits) -> list[Value]:
    values = [Value(location, (name,), text) for name, text in _pairs(data, "utf-8", limits)]
    if charset:
        values += _new_among(values, location, _pairs(data, charset, limits))
    return values


def read_query(query: str, charset: str | None, limits: Limits) -> list[Value]:
    values = read_form(query.encode("latin-1", "replace"), "query", charset, limits)
    if _READ_OTHERWISE.search(query):
        if query.count("&") + query.count(";") >= limits.values:
            raise limits.exceeded("values")
        values += _new_among(values, "query", list(_as_webob_reads(query)))
    return values


def _pairs(data: bytes, charset: str, limits: Limits) -> list[tuple[str, str]]:
    if data.count(b"&") >= limits.values:
        raise limits.exceeded("values")
    return parse_qsl(data.decode(charset, "replace"), keep_blank_values=True, encoding=charset)


def _as_webob_reads(query: str) -> Iterator[tuple[str, str]]:
    from webob.compat import parse_qsl_text  # rarely needed, and slow to import

    for name, text in parse_qsl_text(query.encode("latin-1", "replace").decode("latin-1"), "latin-1"):
        yield name.encode("latin-1").decode(errors="replace"), text.encode("latin-1").decode(errors="replace")


def _new_among(known: list[Value], location: Location, pairs: list[tuple[str, str]]) -> list[Value]:
    seen = {(value.keys[0], value.value) for value in known}
    return [Value(location, (name,), text, True) for name, text in pairs if (name, text) not in seen]


def read_cookie(piece: str) -> list[Value]:
    """One ``name=value`` of the header. Taken one by one, a broken cookie cannot hide the next."""
    values = [Value("cookie", (name,), text) for name, text in parse_cookie(piece).items(multi=True)]
    name, _, text = piece.partition("=")
    # Parsers disagree on when quotes and escapes count, so the text is taken with and without them.
    unescaped = _COOKIE_ESCAPE.sub(lambda match: chr(int(match[1], 8)) if match[1] else match[2], text)
    readings = {text.strip().strip('"'), unescaped.strip().strip('"')} if "\\" in text or not values else ()
    return values + _new_among(values, "cookie", [(name.strip(), reading) for reading in readings])


def cookies_named(header: str, name: str) -> list[str]:
    """The values of one of our own cookies, which are never quoted. Other cookies are not parsed."""
    if name not in header:
        return []
    pairs = (piece.partition("=") for piece in header.split(";") if name in piece)
    return [value.strip() for key, _, value in pairs if key.strip() == name]
