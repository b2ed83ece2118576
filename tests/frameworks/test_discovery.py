import subprocess
import sys

import pytest
from werkzeug.middleware.proxy_fix import ProxyFix

from tests.frameworks.sites import (
    SIGNED_IN,
    Page,
    bottle_site,
    configuration,
    flask_site,
    pyramid_site,
    written_paths,
)
from tests.support.wsgi import call
from wsgisec import protect
from wsgisec.frameworks.decorator import rule
from wsgisec.frameworks.discovery import pipeline_for, routes_of
from wsgisec.frameworks.routes import Route

CONFIG = configuration(SIGNED_IN)

PATTERNS = [
    (flask_site, "/", "/", True),
    (flask_site, "/café/", "/café", True),
    (flask_site, "/a/<name>/<int:n>/<uuid:key>", "/a/{name}/{n:int}/{key:uuid}", True),
    (flask_site, "/a/<path:rest>", "/a/{_}/**", True),
    (flask_site, "/a/<path:rest>/edit", "/a/**", False),
    (flask_site, "/a/<int(fixed_digits=4):year>", "/a/{year}", False),
    (flask_site, "/a/<string(length=2):language>/b", "/a/{language}/b", False),
    (flask_site, "/a/<any(x,y):kind>", "/a/{kind}", False),
    (flask_site, "/a/<float:price>", "/a/{price}", False),
    (flask_site, "/a/<name>.<suffix>", "/a/{name}", False),
    (flask_site, "/a/{b}", "/a/{_2}", False),
    (flask_site, "/a/**", "/a/{_2}", False),
    (bottle_site, "/a/<name>/<int:n>", "/a/{name}/{n:int}", True),
    (bottle_site, "/a/<float:price>", "/a/{price}", False),
    (bottle_site, "/a/<:re:[a-z]+>", "/a/{_2}", False),
    (bottle_site, "/a/<:re:.*>", "/a/**", True),
    (pyramid_site, "a/{name}", "/a/{name}", True),
    (pyramid_site, "/a/:old", "/a/{old}", True),
    (pyramid_site, "/a/*rest", "/a/**", True),
    (pyramid_site, "/a*rest", "/**", False),
    (pyramid_site, "/a/*traverse", "/a/**", False),
    (pyramid_site, r"/a/{year:\d{4}}", "/a/{year}", False),
    (pyramid_site, r"/a/{rest:\S+}/b", "/a/**", False),
    (pyramid_site, "/a/{rest:[^x]+}/b", "/a/**", False),
    (pyramid_site, "/a/{rest:[!-~]+}/b", "/a/**", False),
]


@pytest.mark.parametrize(("make", "original", "path", "exact"), PATTERNS)
def test_a_route_is_listed_with_the_closest_pattern(make, original, path, exact, view):
    (route,) = routes_of(make([Page(original, view("page"))], integrated=False))
    assert (route.path, route.exact) == (path, exact)


def test_routes_are_found_through_pipelines_and_middleware(site, protected, view):
    app = ProxyFix(protected([Page("/a", view("a")), Page("/b", view("b"), ("POST",))], CONFIG))
    assert routes_of(app) == [
        Route("/a", frozenset({"GET", "HEAD"}), "tests.frameworks.sites:a", "/a", True),
        Route("/b", frozenset({"POST"}), "tests.frameworks.sites:b", "/b", True),
    ]


def test_a_bare_application_has_no_routes_to_list(echo):
    assert routes_of(protect(echo, CONFIG)) == []


def test_an_application_with_a_pipeline_is_not_wrapped_again(protected, view):
    app = ProxyFix(protected([Page("/", view("home"))], CONFIG))
    assert written_paths(pipeline_for(app, "no such file")) == ["/"]


@pytest.mark.parametrize("integrated", [True, False])
def test_an_application_without_one_gets_one_with_its_views_rules(site, view, integrated):
    home = rule(require="user:alice")(view("home"))
    pipeline = pipeline_for(site([Page("/", home)], integrated=integrated), CONFIG)
    assert [call(pipeline, user=user).status for user in ("bob", "alice")] == [403, 200]
    assert written_paths(pipeline) == ["/", "/"]


def test_discovery_imports_no_framework():
    program = (
        "import sys; from wsgisec.frameworks.discovery import pipeline_for, routes_of;"
        "routes_of(pipeline_for(print, {})); print({'flask', 'pyramid', 'bottle'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
