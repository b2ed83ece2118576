"""Calling an application as a server does, with full control of the environ."""

import base64
import io
import json as jsonlib
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes, urlencode

from werkzeug.datastructures import Headers

from wsgisec import Identity, Principal

BROWSER = {"Sec-Fetch-Mode": "navigate", "Accept": "text/html"}


@dataclass
class Result:
    status: int
    headers: Headers
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        return jsonlib.loads(self.body)

    @property
    def outcome(self):
        """The status, and for one of our refusals its reason: ``200`` or ``(403, "forbidden")``."""
        refused = self.headers.get("Content-Type") == "application/problem+json"
        return (self.status, self.json["reason"]) if refused else self.status


def make_environ(target="/", method="GET", *, headers=(), body=b"", form=None, json=None, environ=()):
    path, _, query = target.partition("?")
    headers = dict(headers)
    if form is not None:
        body = urlencode(form, doseq=True).encode()
        headers.setdefault("Content-Type", "application/x-www-form-urlencoded")
    if json is not None:
        body = jsonlib.dumps(json).encode()
        headers.setdefault("Content-Type", "application/json")
    made = {
        "REQUEST_METHOD": method,
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote_to_bytes(path).decode("latin-1"),
        "QUERY_STRING": query.encode().decode("latin-1"),
        "SERVER_NAME": "localhost",
        "SERVER_PORT": "80",
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REMOTE_ADDR": "127.0.0.1",
        "HTTP_HOST": "localhost",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": "http",
        "wsgi.input": io.BytesIO(body),
        "wsgi.errors": io.StringIO(),
        "wsgi.multithread": True,
        "wsgi.multiprocess": False,
        "wsgi.run_once": False,
    }
    if body:
        made["CONTENT_LENGTH"] = str(len(body))
    for name, value in headers.items():
        key = name.upper().replace("-", "_")
        made[key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"] = value
    return made | dict(environ)


def call(app, target="/", method="GET", *, user=None, **request):
    """``user`` is the server's REMOTE_USER. The other arguments are those of ``make_environ``."""
    environ = make_environ(target, method, **request)
    if user is not None:
        environ["REMOTE_USER"] = user.encode().decode("latin-1")
    started, chunks = [], []

    def start_response(status, headers, exc_info=None):
        started.append((int(status[:3]), Headers(headers)))
        return chunks.append

    response = app(environ, start_response)
    try:
        for chunk in response:
            chunks.append(chunk)
    finally:
        if hasattr(response, "close"):
            response.close()
    (only,) = started
    return Result(*only, b"".join(chunks))


class Echo:
    """An application that says who called, and keeps the environ of each call."""

    def __init__(self):
        self.calls = []

    def __call__(self, environ, start_response):
        self.calls.append(environ)
        principal = environ["wsgisec.principal"]
        answer = {
            "name": principal.name,
            "roles": sorted(principal.roles),
            "scheme": principal.identity.scheme,
            "remote_user": environ.get("REMOTE_USER"),
        }
        start_response("200 OK", [("Content-Type", "application/json")])
        return [jsonlib.dumps(answer).encode()]


def person(name, *roles, scheme="test", **identity):
    return Principal(Identity(name, scheme, **identity), roles)


def basic(name, password, encoding="utf-8"):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode(encoding)).decode()}
