"""Our keys in the environ, and environs for requests that nobody has sent."""

from __future__ import annotations

import io
from urllib.parse import unquote_to_bytes
from wsgiref.types import WSGIEnvironment

from wsgisec.http.body import SEEKABLE
from wsgisec.http.text import to_wsgi

CONTEXT, PRINCIPAL = "wsgisec.context", "wsgisec.principal"

_ABOUT_THE_BODY = (
    "CONTENT_TYPE",
    "CONTENT_LENGTH",
    "HTTP_TRANSFER_ENCODING",
    "wsgi.input_terminated",
    SEEKABLE,
)


def environ_for(method: str, target: str, like: WSGIEnvironment) -> WSGIEnvironment:
    """The environ of a request without a body that is never served, only judged."""
    path, _, query = target.partition("#")[0].partition("?")
    environ = like | {
        "REQUEST_METHOD": method,
        "PATH_INFO": unquote_to_bytes(path.encode(errors="replace")).decode("latin-1"),
        "QUERY_STRING": to_wsgi(query),
        "wsgi.input": io.BytesIO(),
    }
    for key in (CONTEXT, *_ABOUT_THE_BODY):
        environ.pop(key, None)
    return environ
