"""Each way of answering that WSGI allows, behind a pipeline that reads the form."""

import sys
from urllib.parse import parse_qs

from wsgisec import Authenticate, Authorize, Phase, Pipeline, Rule, current_principal
from wsgisec.schemes import RemoteUser

TEXT = [("Content-Type", "text/plain")]
closed = []


def late(environ, start_response):
    start_response("200 OK", TEXT)
    yield b"late"


def late_after_nothing(environ, start_response):
    yield b""
    yield from late(environ, start_response)


def empty(environ, start_response):
    start_response("200 OK", TEXT)
    yield from ()


def written(environ, start_response):
    start_response("200 OK", TEXT)(b"written, ")
    return [b"returned"]


def changed_mind(environ, start_response):
    start_response("200 OK", TEXT)
    try:
        raise LookupError
    except LookupError:
        start_response("502 Bad Gateway", TEXT, sys.exc_info())
    yield b"sorry"


def mirror(environ, start_response):
    start_response("200 OK", TEXT)
    return [environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))]


def who(environ, start_response):
    start_response("200 OK", TEXT)
    yield b"<"
    yield current_principal().name.encode() + b">"


def file(environ, start_response):
    start_response("200 OK", TEXT)
    return environ["wsgi.file_wrapper"](open(__file__, "rb"))


def long_stream(environ, start_response):
    start_response("200 OK", TEXT)
    try:
        for _ in range(2000):
            yield b"x" * 65536
    except GeneratorExit:
        closed.append(current_principal().name)
        raise


def closings(environ, start_response):
    start_response("200 OK", TEXT)
    return [",".join(closed).encode()]


def route(environ, start_response):
    return globals()[environ["PATH_INFO"][1:]](environ, start_response)


def build(inner):
    scheme = RemoteUser("X-User", peers="127.0.0.1")
    pipeline = Pipeline(inner, [Authenticate(scheme), Authorize([Rule("/{view}", public=True)])])

    @pipeline.on(Phase.POST_AUTHORIZE_REQUEST)
    def read_the_form(context):
        reader = parse_qs(context.environ["QUERY_STRING"]).get("read")
        if reader == ["webob"]:
            context.notes["a"] = context.request.POST.get("a")
        elif reader == ["stream"]:
            context.notes["a"] = context.request.body_file.read(2).decode()

    @pipeline.on(Phase.END_REQUEST)
    def mark(context, response):
        response.headers["X-Seen"] = f"{response.status_code} {context.notes.get('a')}"

    return pipeline


app = build(route)
