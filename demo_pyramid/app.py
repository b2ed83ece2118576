"""The application, as development.ini makes it."""

import re

from jinja2 import Environment, PackageLoader
from pyramid.config import Configurator
from sqlalchemy import engine_from_config
from sqlalchemy.pool import NullPool

from demo_pyramid.models import Record, Session

templates = Environment(loader=PackageLoader("demo_pyramid"), autoescape=True)
templates.filters["money"] = lambda cents: f"{cents / 100:,.2f}"
templates.filters["without_folder"] = lambda rule: re.sub(r"^.*[/\\](?=\w+\.toml)", "", str(rule))


def main(global_config, **settings):
    engine = engine_from_config(settings, poolclass=NullPool)
    Record.metadata.create_all(engine)
    Session.configure(bind=engine)
    with Configurator(settings=settings) as config:
        config.include("wsgisec")
        config.add_renderer(".html", _renderer)
        config.add_request_method(_session, "db", reify=True)
        config.add_route("home", "/")
        config.add_route("accounts", "/accounts")
        config.add_route("account", "/accounts/{account_id}")
        config.add_route("transfers", "/transfers")
        config.scan("demo_pyramid.views")
    return config.make_wsgi_app()


def _renderer(info):
    def render(values, system):
        request = system["request"]
        security = request.environ["wsgisec.context"]
        return templates.get_template(info.name).render(values, request=request, security=security)

    return render


def _session(request):
    session = Session()
    request.add_finished_callback(lambda request: session.close())
    return session
