"""What a request says that its body is."""

from __future__ import annotations

import codecs
import re
from functools import lru_cache
from typing import Literal, NamedTuple

from wsgisec.refusal import Refused

_CHARSET = re.compile(r"""charset(\*?)[^;=]*=\s*["']?([^;"'\s]*)""", re.IGNORECASE)
#: These agree with UTF-8 on ASCII, and old clients still declare them.
_LEGACY = ("iso8859-1", "iso8859-15", "cp1252")


class Media(NamedTuple):
    kind: Literal["form", "multipart", "json", "opaque"]
    #: The declared codec, or ``None`` for UTF-8.
    charset: str | None

    def legacy_charset(self) -> str | None:
        """The second way to read the text. Django decodes form and query as the caller declares."""
        if self.charset is None or self.charset in _LEGACY:
            return self.charset
        raise unsupported_charset()


def media_of(content_type: str) -> Media:
    return _usual_media(content_type) if len(content_type) < 64 else _media(content_type)


def _media(content_type: str) -> Media:
    mimetype, _, parameters = content_type.partition(";")
    mimetype = mimetype.strip().lower()
    declared = {"unknown" if star else _codec(name) for star, name in _CHARSET.findall(parameters)}
    declared -= {"utf-8", "ascii"}
    charset = "unknown" if len(declared) > 1 else next(iter(declared), None)
    if mimetype in ("", "application/x-www-form-urlencoded"):  # Pyramid reads an untyped body as a form
        return Media("form", charset)
    if mimetype == "multipart/form-data":
        return Media("multipart", charset)
    if mimetype in ("application/json", "application/json-rpc") or mimetype.endswith("+json"):
        return Media("json", charset)
    return Media("opaque", charset)


_usual_media = lru_cache(maxsize=256)(_media)


def _codec(name: str) -> str:
    # Python remembers each name that it is asked for, so a stranger's must not get that far.
    if not re.fullmatch(
        r"(?i)utf-?(8|16|32)(-?[bl]e)?|(us-)?ascii|iso-?8859-15?|latin-?1|(windows-|cp)1252", name
    ):
        return "unknown"
    try:
        return codecs.lookup(name).name
    except LookupError:
        return "unknown"


def unsupported_charset() -> Refused:
    return Refused("unsupported_body", "The request's charset is not supported; send UTF-8.")
