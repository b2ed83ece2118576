"""Flask, Pyramid and Bottle applications that know nothing of wsgisec, and say what they could read.

``/read`` gives each accessor's pairs of name and value, and ``/raw`` the body's digest.
"""

import hashlib
import json
from contextlib import suppress

import bottle
import flask
from pyramid.config import Configurator
from pyramid.response import Response

import wsgisec

FRAMEWORKS = ("flask", "pyramid", "bottle")
OPEN = {"path": "/**", "public": True}


def guarded(app, *rules, layers=(), **config):
    """The standard stack on a site that is open to all."""
    return wsgisec.protect(app, {"rule": [OPEN, *rules], **config}, layers=layers)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def _report(**accessors):
    """An accessor that fails has given the application nothing."""
    found = {}
    for name, read in accessors.items():
        with suppress(Exception):
            found[name] = read()
    return json.dumps(found)


def flask_app():
    app, request = flask.Flask(__name__), flask.request
    methods = ["GET", "POST", "PUT", "DELETE"]

    @app.route("/read", methods=methods)
    def read():
        return _report(
            query=lambda: list(request.args.items(multi=True)),
            cookies=lambda: list(request.cookies.items(multi=True)),
            form=lambda: list(request.form.items(multi=True)),
            files=lambda: [(k, f.filename, digest(f.read())) for k, f in request.files.items(multi=True)],
            json=request.get_json,
        )

    @app.route("/raw", methods=methods)
    def raw():
        return digest(request.get_data())

    return app


def pyramid_app():
    def read(request):
        def posted(kind):
            return [(name, value) for name, value in request.POST.items() if isinstance(value, str) is kind]

        return Response(
            _report(
                query=lambda: list(request.GET.items()),
                cookies=lambda: list(request.cookies.items()),
                form=lambda: posted(True),
                files=lambda: [(k, f.filename, digest(f.value)) for k, f in posted(False) if f != b""],
                json=lambda: request.json_body,
            )
        )

    with Configurator() as config:
        config.add_view(read, name="read")
        config.add_view(lambda request: Response(digest(request.body)), name="raw")
    return config.make_wsgi_app()


def bottle_app():
    app, request = bottle.Bottle(), bottle.request

    def pairs(found):
        return list((found.decode() if _is_utf8(found) else found).allitems())

    @app.route("/read", method="ANY")
    def read():
        return _report(
            query=lambda: pairs(request.query),
            cookies=lambda: pairs(request.cookies),
            form=lambda: pairs(request.forms),
            files=lambda: [(k, f.raw_filename, digest(f.file.read())) for k, f in request.files.allitems()],
            json=lambda: request.json,
        )

    @app.route("/raw", method="ANY")
    def raw():
        with request.body as body:
            return digest(body.read())

    return app


def _is_utf8(found):
    with suppress(UnicodeError):
        return found.decode() is not None
    return False


BARE = {"flask": flask_app(), "pyramid": pyramid_app(), "bottle": bottle_app()}
GUARDED = {name: guarded(app) for name, app in BARE.items()}


def by_header(environ, start_response):
    """All three behind one server."""
    return GUARDED[environ["HTTP_X_FRAMEWORK"]](environ, start_response)
