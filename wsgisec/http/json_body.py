"""JSON bodies, with every occurrence of every key."""

from __future__ import annotations

import json
import re
from functools import partial
from typing import Any, NoReturn

from wsgisec.http.limits import Limits
from wsgisec.http.media import Media, unsupported_charset
from wsgisec.refusal import Refused
from wsgisec.value import Nested, Value

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
#: Objects are read as tuples of pairs, because a dict would lose a repeated key.
_CONTAINERS = (tuple, list)
_OBJECT, _ARRAY = Nested.OBJECT, Nested.ARRAY
#: ``Value`` without its constructor in Python, which took half of the time.
_value = partial(tuple.__new__, Value)


def read_json(data: bytes, media: Media, limits: Limits) -> list[Value]:
    """Raises ``ValueError`` if no framework could read it.

    Flask detects UTF-16 and byte-order marks by itself, while Pyramid believes the header.
    """
    detected, declared = json.detect_encoding(data), media.other_charset()
    if declared and declared.startswith("utf"):
        if declared[:6] != detected[:6]:
            raise unsupported_charset()
    elif declared and not data.isascii():
        if detected != "utf-8" or not media.is_single_byte():
            raise unsupported_charset()
        return _parse(data.decode(declared, "replace"), limits) + _if_utf8(data, limits)
    return _parse(data.decode(detected, "surrogatepass"), limits)


def _if_utf8(data: bytes, limits: Limits) -> list[Value]:
    try:
        text = data.decode("utf-8", "surrogatepass")
    except UnicodeError:
        return []
    return [value._replace(alternative=True) for value in _parse(text, limits)]


def _parse(text: str, limits: Limits) -> list[Value]:
    # Count before parsing: 16 MiB of "[[[]]]," would make millions of objects.
    most_strings = 2 * limits.values + 2
    if _has_too_many(text, limits) and _has_too_many(_STRING.sub("", text, count=most_strings), limits):
        raise limits.exceeded("values")
    try:
        document = json.loads(text, object_pairs_hook=tuple, parse_constant=_not_a_number)
        if type(document) not in _CONTAINERS:
            return [Value("json", (), document)]
        values: list[Value] = []
        _flatten(document, (), values, limits)
    except RecursionError:
        raise limits.exceeded("json_depth") from None
    return values


def _has_too_many(text: str, limits: Limits) -> bool:
    if len(text) < limits.values:
        return False
    return text.count(",") >= limits.values or text.count("[") + text.count("{") > limits.values


def _flatten(node: Any, keys: tuple[str | int, ...], into: list[Value], limits: Limits) -> None:
    is_object = type(node) is tuple
    if len(keys) >= limits.json_depth:
        raise limits.exceeded("json_depth")
    if len(into) + len(node) > limits.values:
        raise limits.exceeded("values")
    into.append(_value(("json", keys, _OBJECT if is_object else _ARRAY, False)))
    for key, member in node if is_object else enumerate(node):
        if type(member) in _CONTAINERS:
            _flatten(member, (*keys, key), into, limits)
        else:
            into.append(_value(("json", (*keys, key), member, False)))


def _not_a_number(word: str) -> NoReturn:
    """Python reads NaN, which is neither over nor under a policy's threshold."""
    raise Refused("malformed_body", "The body is not valid JSON: it holds NaN or Infinity.")
