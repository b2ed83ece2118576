"""The same small application in each framework, wrapped in each of the ways that there are."""

import re
from typing import NamedTuple

import bottle
import flask
from pyramid.config import Configurator

from wsgisec import current_principal, protect
from wsgisec.frameworks.bottle import Wsgisec as Plugin
from wsgisec.frameworks.flask import Wsgisec as Extension

SIGNED_IN = {"path": "/", "require": "authenticated"}


def configuration(*rules, **more):
    return {"scheme": [{"type": "remote_user"}], "rule": list(rules), **more}


def written_paths(pipeline):
    return [rule.path for rule in pipeline.rules.rules if not rule.built_in]


class Page(NamedTuple):
    #: In Flask's and Bottle's syntax. Pyramid's is made from it.
    route: str
    #: A function of no arguments that returns text.
    view: object
    methods: tuple = ("GET",)


def recording(calls, name):
    def view(*arguments, **options):
        calls.append(name)
        return f"{name} for {current_principal().name or 'nobody'}"

    view.__name__ = view.__qualname__ = name
    return view


def flask_site(pages, config=None, *, integrated=True):
    app = flask.Flask(__name__, static_folder=None)
    if integrated:
        Extension(app, config)
    for number, page in enumerate(pages):
        app.add_url_rule(page.route, f"page{number}", page.view, methods=page.methods)
    return app


def bottle_site(pages, config=None, *, integrated=True):
    app = bottle.Bottle()
    app.config["catchall"] = False
    if integrated:
        app.install(Plugin(config))
    for page in pages:
        app.route(re.sub(r"<(\w+):(\w+)>", r"<\2:\1>", page.route), list(page.methods), page.view)
    return app


def pyramid_site(pages, config=None, *, integrated=True):
    regexes = {None: "", "int": r":\d+", "path": ":.+", "float": r":\d+\.\d+"}
    with Configurator(settings={} if config is None else {"wsgisec.config": config}) as site:
        if integrated:
            site.include("wsgisec.frameworks.pyramid")
        for number, page in enumerate(pages):
            pattern = re.sub(r"<(?:(\w+):)?(\w+)>", lambda m: f"{{{m[2]}{regexes[m[1]]}}}", page.route)
            site.add_route(f"page{number}", pattern, request_method=page.methods)
            site.add_view(page.view, route_name=f"page{number}", renderer="string")
        return site.make_wsgi_app()


SITES = {"flask": flask_site, "pyramid": pyramid_site, "bottle": bottle_site}


def wrapped_from_outside(site):
    return lambda pages, config: protect(site(pages), config)
