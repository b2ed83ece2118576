import io

import bottle
import pytest

from tests.frameworks.sites import SIGNED_IN, configuration
from tests.support.wsgi import call
from wsgisec import ConfigError
from wsgisec.frameworks.bottle import Wsgisec, rule

only_alice = rule(require="user:alice")


@pytest.fixture
def app():
    made = bottle.Bottle()
    made.install(Wsgisec(configuration(SIGNED_IN)))
    return made


def visit(app, path, user="bob"):
    """The outcome, and what Bottle logged."""
    errors = io.StringIO()
    return call(app, path, user=user, environ={"wsgi.errors": errors}).outcome, errors.getvalue()


def demand():
    bottle.request.environ["wsgisec.context"].demand("user:alice")


def in_a_view(app):
    app.get("/x/y")(demand)


def in_a_hook(app):
    app.add_hook("before_request", demand)
    app.get("/x/y")(lambda: "")


def in_a_mounted_application(app):
    child = bottle.Bottle()
    child.get("/y")(demand)
    app.mount("/x/", child)


def in_a_generator(app):
    @app.get("/x/y")
    def stream():
        demand()
        yield "granted"


@pytest.mark.parametrize("place", [in_a_view, in_a_hook, in_a_mounted_application, in_a_generator])
def test_a_demand_gives_our_refusal_and_bottle_logs_nothing(app, place):
    place(app)
    assert visit(app, "/x/y") == ((403, "forbidden"), "")
    assert visit(app, "/x/y", "alice") == (200, "")


def test_the_rules_of_a_mounted_application_join_under_its_prefix(app, view):
    child = bottle.Bottle()
    child.get("/users")(only_alice(view("users")))
    app.mount("/admin/", child)
    assert [visit(app, "/admin/users", user)[0] for user in ("bob", "alice")] == [(403, "forbidden"), 200]


def test_a_view_in_an_application_mounted_as_plain_wsgi_does_not_run(app, view, calls):
    child = bottle.Bottle()
    child.get("/users")(only_alice(view("users")))
    app.mount("/admin/", child.wsgi)
    outcome, logged = visit(app, "/admin/users")
    assert (outcome, calls) == (500, [])
    assert "not in force" in logged


@pytest.mark.parametrize(("order", "advice"), [("below", "before the first request"), ("above", "put @rule")])
def test_a_route_added_after_the_first_request_does_not_run(app, view, calls, order, advice):
    visit(app, "/")
    late = view("late")
    guarded = only_alice(late)
    app.get("/late")(guarded if order == "below" else late)
    outcome, logged = visit(app, "/late")
    assert (outcome, calls) == (500, [])
    assert advice in logged


def test_a_route_that_replaces_a_public_one_is_not_opened(app, view):
    app.get("/<old>")(rule(public=True)(view("old")))
    app.get("/<new>")(view("new"))
    with pytest.raises(ConfigError, match="would also open"):
        visit(app, "/x")
