"""The path check: refuse whatever frameworks would route in different ways."""

from __future__ import annotations

import re
from urllib.parse import quote
from wsgiref.types import WSGIEnvironment

from wsgisec.refusal import Refused
from wsgisec.rules.rule import COMMON_METHODS, METHOD

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def checked_method(environ: WSGIEnvironment) -> str:
    method: str = environ.get("REQUEST_METHOD", "")
    # Flask, Bottle and Django would upper-case "delete" after we had judged it as something else.
    if method not in COMMON_METHODS and not METHOD.fullmatch(method):
        raise Refused("bad_method", "The request method must be one word in capital letters.")
    return method


def checked_path(environ: WSGIEnvironment) -> str:
    """``PATH_INFO`` as text. The server has decoded its escapes, and that is never done twice."""
    path: str = environ.get("PATH_INFO") or "/"
    if not path.isascii():
        try:
            path = path.encode("latin-1").decode()
        except UnicodeError:
            raise _bad_path("is not valid UTF-8") from None
    if path[0] != "/":
        raise _bad_path("does not start with a slash")
    if "//" in path:
        raise _bad_path("has an empty segment (a double slash)")
    if "/." in path and not {".", ".."}.isdisjoint(path.split("/")):
        raise _bad_path('has a "." or ".." segment')
    if not path.isprintable() and _CONTROL.search(path):
        raise _bad_path("has a control character")
    return path


def quoted(wsgi_path: str) -> str:
    """A path from the environ, as it is written in a URL."""
    return quote(wsgi_path.encode("latin-1", "replace"), safe="/:@!$()*+,=")


def mount_point(environ: WSGIEnvironment) -> str:
    """``SCRIPT_NAME`` as a prefix for links: empty, or one slash first and none last."""
    name = environ.get("SCRIPT_NAME", "").strip("/")
    return f"/{quoted(name)}" if name else ""


def _bad_path(cause: str) -> Refused:
    return Refused("bad_path", f"The path {cause}.")
