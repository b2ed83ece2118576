"""Multipart forms.

Parsers differ on anything irregular, and a part that one takes for a file's content another takes
for a field. So the framing is first held to what browsers and HTTP clients send, and only then read.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import IO
from urllib.parse import unquote

from werkzeug.sansio.multipart import NEED_DATA, Data, Epilogue, Event, Field, File, MultipartDecoder

from wsgisec.http.body import CHUNK
from wsgisec.http.limits import Limits
from wsgisec.http.media import media_of
from wsgisec.refusal import Refused
from wsgisec.value import Value

_CONTENT_TYPE = re.compile(
    r"""multipart/form-data(?:\s*;\s*charset="?[\w-]+"?)?
    \s*;\s*boundary=(?:([\w'+./:=?-]{1,200})|"([\w'()+,./:=? -]{0,199}[\w'()+,./:=?-])")
    (?:\s*;\s*charset="?[\w-]+"?)?\s*;?\s*""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_HEADERS = re.compile(rb"\r\n(?:[\w-]+:[^\r\n\x00]*\r\n)+\r\n")
_LONGEST_HEADERS = 8192
_PARAMETER = r""";[ ]*(name|filename|filename\*)=("(?:[^"\\]|\\[^"]|\\"(?!.*;))*+"|[^\s";\\]*)"""
_DISPOSITION = re.compile(rf"form-data(?:{_PARAMETER}){{1,3}}", re.IGNORECASE)


def read_multipart(stream: IO[bytes], content_type: str, limits: Limits) -> list[Value]:
    match = _CONTENT_TYPE.fullmatch(content_type.strip())
    if match is None:
        raise _malformed("its Content-Type needs one plain boundary")
    boundary = (match[1] or match[2]).encode()
    _check_framing(stream, b"--" + boundary, limits)
    try:
        values = list(_read_parts(stream, boundary, media_of(content_type).legacy_charset(), limits))
    except ValueError:
        raise _malformed("a part's headers cannot be read") from None
    if len(values) > limits.values:
        raise limits.exceeded("values")
    return values


def _check_framing(stream: IO[bytes], delimiter: bytes, limits: Limits) -> None:
    """The delimiter stands only on a line of its own, before plain headers or at the very end."""
    offsets = _find_all(stream, delimiter, limits)
    stream.seek(0)
    if not offsets or offsets[0] > 2 or stream.read(offsets[0]) not in (b"", b"\r\n"):
        raise _malformed("it does not begin with its boundary")
    end_of_previous = 0
    for offset in offsets:
        stream.seek(max(offset - 2, 0))
        before = stream.read(min(offset, 2))
        after = stream.read(len(delimiter) + _LONGEST_HEADERS)[len(delimiter) :]
        if offset < end_of_previous or before not in (b"", b"\r\n"):
            raise _malformed("its boundary occurs inside a part")
        if offset == offsets[-1]:
            if after.rstrip(b"\r\n") != b"--" or len(after) > 16:
                raise _malformed("it does not end with its closing boundary")
        elif headers := _HEADERS.match(after):
            end_of_previous = offset + len(delimiter) + headers.end()
        else:
            raise _malformed("a part's headers cannot be read")


def _find_all(stream: IO[bytes], delimiter: bytes, limits: Limits) -> list[int]:
    offsets: list[int] = []
    window, start = b"", 0
    while chunk := stream.read(CHUNK):
        kept = window[1 - len(delimiter) :]
        window, start = kept + chunk, start + len(window) - len(kept)
        found = -1
        while (found := window.find(delimiter, found + 1)) >= 0:
            offsets.append(start + found)
            if len(offsets) > limits.parts + 1:
                raise limits.exceeded("parts")
    return offsets


def _read_parts(stream: IO[bytes], boundary: bytes, charset: str | None, limits: Limits) -> Iterator[Value]:
    text_left = limits.text_bytes
    name, content, charsets = "", None, [charset]
    for event in _events(stream, boundary):
        if isinstance(event, Field | File):
            name, parameters = event.name, _disposition(event)
            yield from _file_names(event, parameters)
            # With an empty file name the part is a field to every framework but Flask.
            content = None if parameters.get("filename") else bytearray()
            charsets = [charset, None if content is None else _field_charset(event)]
        elif isinstance(event, Data) and content is not None:
            content += event.data
            if (text_left := text_left - len(event.data)) < 0:
                raise limits.exceeded("text_bytes")
            if not event.more_data:
                text = content.decode(errors="replace")
                yield Value("form", (name,), text)
                others = {content.decode(other, "replace") for other in charsets if other}
                yield from (Value("form", (name,), other, True) for other in others - {text})


def _events(stream: IO[bytes], boundary: bytes) -> Iterator[Event]:
    decoder = MultipartDecoder(boundary)
    stream.seek(0)
    while not isinstance(event := decoder.next_event(), Epilogue):
        if event is NEED_DATA:
            decoder.receive_data(stream.read(CHUNK) or None)
        else:
            yield event


def _disposition(part: Field | File) -> dict[str, str]:
    headers, disposition = part.headers, part.headers["Content-Disposition"]
    if len({name.lower() for name, _ in headers}) < len(headers):
        raise _malformed("a part has the same header twice")
    if headers.get("Content-Transfer-Encoding", "binary").lower() not in ("binary", "8bit", "7bit"):
        raise _malformed("a part has a Content-Transfer-Encoding, which only some frameworks decode")
    pairs = re.findall(_PARAMETER, disposition, re.IGNORECASE)
    parameters = {key.lower(): value[1:-1] if value[:1] == '"' else value for key, value in pairs}
    name = parameters.get("name", "\\")
    if (
        not _DISPOSITION.fullmatch(disposition)
        or len(parameters) < len(pairs)
        or "\\" in name
        or not part.name
    ):
        raise _malformed("a part needs one plain name")
    if name != name.strip():
        raise _malformed("a part's name has spaces around it, which only Django removes")
    return parameters


def _file_names(part: Field | File, parameters: dict[str, str]) -> Iterator[Value]:
    first = part.filename if isinstance(part, File) else ""
    if first:
        yield Value("file", (part.name,), first)
    plain, extended = parameters.get("filename", ""), parameters.get("filename*", "")
    if extended and not extended.lower().startswith("utf-8'"):
        raise _malformed("a file name is not in UTF-8")
    readings = {plain, plain.replace("\\", ""), unquote(extended.rpartition("'")[2])}
    # Django also resolves character references, and drops what is not printable.
    readings |= {"".join(filter(str.isprintable, html.unescape(reading))) for reading in readings}
    yield from (Value("file", (part.name,), other, True) for other in readings - {first, ""})


def _field_charset(part: Field | File) -> str | None:
    content_type = part.headers.get("Content-Type", "")
    if content_type.lower().startswith(("multipart/", "application/x-www-form-urlencoded")):
        raise _malformed("a field holds a form of its own")
    return media_of(content_type).legacy_charset()


def _malformed(cause: str) -> Refused:
    return Refused("malformed_body", f"The multipart body cannot be read safely: {cause}.")
