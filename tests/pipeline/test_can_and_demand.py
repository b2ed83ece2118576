import pytest

from tests.support.callers import FORBIDDEN, SIGN_IN, answering, call_as, guarded, named_caller
from tests.support.wsgi import person
from wsgisec import ALLOW, Authenticate, Event, Rule, current_principal

ANN, ADMIN = person("ann"), person("ada", "Admin")


def own_page(context):
    return ALLOW if context.operation.arguments["name"] == current_principal().name else None


RULES = [
    Rule("/", public=True),
    Rule("/docs", require="authenticated"),
    Rule("/docs/{n:int}", methods="DELETE", require="role:Admin"),
    Rule("/café", require="role:Admin"),
    Rule("/people/{name}", policies=own_page),
    Rule("/docs/inside", networks="10.0.0.0/8"),
]


def doing(action):
    def view(environ, start_response):
        return answering(repr(action(environ["wsgisec.context"])))(environ, start_response)

    return view


@pytest.mark.parametrize("caller", [None, ANN, ADMIN], ids=["anonymous", "ann", "admin"])
def test_can_gives_the_answer_that_the_request_would_get(echo, caller):
    paths = [
        "/",
        "/docs?a=1",
        "/docs/7",
        "/docs/007",
        "/caf%C3%A9",
        "/people/ann",
        "/docs/inside",
        "//docs",
        "/x",
    ]
    requests = [(path, method) for path in paths for method in ("GET", "DELETE")]
    served = [call_as(caller, guarded(echo, RULES), *request).status == 200 for request in requests]
    menu = guarded(doing(lambda context: [context.can(*request) for request in requests]), RULES)
    assert call_as(caller, menu).text == repr(served)
    assert set(served) == {True, False}


def test_can_leaves_no_event_no_record_and_no_mark_on_the_request(audit):
    def preview(context):
        before = dict(context.environ)
        return (
            context.can("/café"),
            context.can("/people/ann"),
            context.environ == before,
            context.operation.path,
        )

    seen = []
    app = guarded(doing(preview), [*RULES, Rule("/people", deny="anyone", report_only=True)])
    for event in (Event.ACTIVITY_AUTHORIZING, Event.REFUSED):
        app.on(event, lambda context: seen.append(context.operation.path))
    assert call_as(ANN, app).text == "(False, True, True, '/')"
    assert (seen, audit()) == (["/"], [])


def test_can_is_false_without_authorize():
    app = Authenticate(named_caller).wrap(doing(lambda context: context.can("/")))
    assert call_as(ADMIN, app).text == "False"


def test_can_asks_a_pipeline_further_out():
    inner = Authenticate(named_caller).wrap(
        doing(lambda context: (context.can("/docs"), context.can("/café")))
    )
    assert call_as(ANN, guarded(lambda *call: inner(*call), RULES)).text == "(True, False)"


def demands_admin(environ, start_response):
    environ["wsgisec.context"].demand("role:Admin", "user:root")
    return answering("secret")(environ, start_response)


def demands_while_streaming(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    environ["wsgisec.context"].demand("role:Admin")
    yield b"secret"


def turns_exceptions_into_500(environ, start_response):
    try:
        return demands_admin(environ, start_response)
    except Exception:
        return answering("oops", "500 Internal Server Error")(environ, start_response)


@pytest.mark.parametrize("view", [demands_admin, demands_while_streaming, turns_exceptions_into_500])
def test_demand_refuses_from_inside_the_application(view, audit):
    app = guarded(view, RULES)
    assert [call_as(caller, app).outcome for caller in (None, ANN, ADMIN)] == [SIGN_IN, FORBIDDEN, 200]
    assert [entry["reason"] for entry in audit()] == ["not_authenticated", "forbidden"]


def test_a_500_of_the_applications_own_stays_one():
    assert call_as(ANN, guarded(answering("oops", "500 Internal Server Error"), RULES)).outcome == 500
