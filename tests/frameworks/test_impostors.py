"""The main job, in each framework: edit a file, and see the application with another role."""

import bottle
import flask
import pytest
from pyramid.config import Configurator

from tests.frameworks.sites import SIGNED_IN, configuration
from tests.support.wsgi import call
from wsgisec import protect
from wsgisec.frameworks.bottle import Wsgisec as Plugin
from wsgisec.frameworks.decorator import rule
from wsgisec.frameworks.flask import Wsgisec as Extension

MENU = ("/", "/admin")
ADMINISTRATORS = {"require": "role:Administrator"}
ENTRY = '<impostors><impostor name="bob" roles="Administrator"/></impostors>'


def menu(environ):
    return " ".join(filter(environ["wsgisec.context"].can, MENU))


def in_flask(config, admin):
    app = flask.Flask(__name__)
    Extension(app, config)
    template = "{% for path in menu if can(path) %}{{ path }} {% endfor %}"
    app.get("/")(lambda: flask.render_template_string(template, menu=MENU))
    app.get("/admin")(rule(**ADMINISTRATORS)(admin))
    return app


def in_bottle(config, admin):
    app = bottle.Bottle()
    app.install(Plugin(config))
    app.get("/")(lambda: menu(bottle.request.environ))
    app.get("/admin")(rule(**ADMINISTRATORS)(admin))
    return app


def in_pyramid_dispatch(config, admin):
    with Configurator(settings={"wsgisec.config": config}) as site:
        site.include("wsgisec")
        site.add_route("home", "/")
        site.add_route("admin", "/admin")
        site.add_view(lambda request: menu(request.environ), route_name="home", renderer="string")
        site.add_view(rule(**ADMINISTRATORS)(admin), route_name="admin", renderer="string")
        return site.make_wsgi_app()


def in_pyramid_traversal(config, admin):
    class Office:
        pass

    with Configurator(root_factory=lambda request: {"admin": Office()}) as site:
        site.include("wsgisec")
        site.add_view(lambda request: menu(request.environ), context=dict, renderer="string")
        site.add_view(rule(path="/admin", **ADMINISTRATORS)(admin), context=Office, renderer="string")
        return protect(site.make_wsgi_app(), config)


def in_bare_wsgi(config, admin):
    def app(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/plain")])
        return [(admin() if environ["PATH_INFO"] == "/admin" else menu(environ)).encode()]

    return protect(app, config | {"rule": [SIGNED_IN, {"path": "/admin", **ADMINISTRATORS}]})


@pytest.fixture
def impostors(tmp_path):
    file = tmp_path / "Impostors.xml"
    file.write_text("<impostors/>")
    return file


@pytest.fixture(params=[in_flask, in_pyramid_dispatch, in_pyramid_traversal, in_bottle, in_bare_wsgi])
def start(request, impostors, view):
    return lambda: request.param(configuration(SIGNED_IN, impostor={"file": str(impostors)}), view("admin"))


def seen_by(user, app):
    return call(app, "/admin", user=user).status, call(app, "/", user=user).text.split()


@pytest.mark.usefixtures("development")
def test_saving_a_line_opens_admin_and_grows_the_menu_at_once(start, impostors, calls):
    app = start()
    assert seen_by("bob", app) == (403, ["/"])
    assert calls == []

    impostors.write_text(ENTRY)
    assert seen_by("bob", app) == (200, ["/", "/admin"])
    assert seen_by("carol", app) == (403, ["/"])

    impostors.write_text("<impostors/>")
    assert seen_by("bob", app) == (403, ["/"])
    assert calls == ["admin"]


def test_the_same_file_does_nothing_outside_development(start, impostors, calls):
    impostors.write_text(ENTRY)
    assert seen_by("bob", start()) == (403, ["/"])
    assert calls == []
