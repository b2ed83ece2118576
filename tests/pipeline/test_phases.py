from contextlib import contextmanager

import pytest

from tests.support.callers import FORBIDDEN, SIGN_IN, answering, call_as, guarded, named_caller
from tests.support.wsgi import call, person
from wsgisec import Authenticate, Authorize, ConfigError, Event, Layer, Phase, Pipeline, Refused, Rule

ANN = person("ann", "User")
RULES = [Rule("/", require="authenticated"), Rule("/admin", require="role:Admin"), Rule("/open", public=True)]
BEFORE = list(Phase)[:-1]
STOPPED = (403, "stopped")


def layer(**methods):
    return type("Own", (Layer,), {name: staticmethod(method) for name, method in methods.items()})()


def recording(seen, name):
    return layer(**{p.value: lambda *_, p=p: seen.append((p, name)) for p in Phase})


def stop(*_):
    raise Refused("stopped", "Stopped.")


class Promote(Layer):
    def post_authenticate_request(self, context):
        context.principal = person(context.principal.name, "Admin")


def foreign(app):
    return lambda environ, start_response: app(environ, start_response)


def test_phases_run_in_order_and_end_request_runs_backwards(echo):
    seen = []
    app = Pipeline(echo, [recording(seen, "a"), recording(seen, "b")])
    for phase in Phase:
        app.on(phase, lambda *_, phase=phase: seen.append((phase, "on")))
    call(app)
    expected = [(phase, name) for phase in BEFORE for name in ("a", "b", "on")]
    assert seen == expected + [(Phase.END_REQUEST, name) for name in ("on", "b", "a")]


def test_the_phase_decides_whatever_the_order_of_the_list(echo):
    app = Pipeline(echo, [Authorize(RULES), Promote(), Authenticate(named_caller)])
    assert call_as(ANN, app, "/admin").json["roles"] == ["Admin"]


@pytest.mark.parametrize("phase", BEFORE)
@pytest.mark.parametrize(
    ("step", "expected"), [(stop, STOPPED), (lambda _: answering("", "202 Accepted"), 202)]
)
def test_a_refusal_or_an_answer_skips_to_end_request(echo, phase, step, expected):
    seen = []
    app = Pipeline(echo, [layer(**{phase.value: step}), recording(seen, "next")])
    assert call(app).outcome == expected
    assert [p for p, _ in seen] == [*BEFORE[: BEFORE.index(phase)], Phase.END_REQUEST]
    assert not echo.calls


@pytest.mark.parametrize("when", [*Phase, Event.AUTHORIZED])
def test_returning_false_does_not_pass_for_going_on(echo, when):
    app = guarded(echo, RULES)
    app.on(when, lambda *_: False)
    with pytest.raises(TypeError, match="returned a bool"):
        call_as(ANN, app)


def test_end_request_changes_status_and_headers(echo):
    def amend(context, response):
        response.status, response.headers["X-Was"] = "418 Teapot", response.status_code

    result = call(layer(end_request=amend).wrap(echo))
    assert (result.status, result.headers["X-Was"]) == (418, "200")


def test_end_request_can_refuse_and_the_other_layers_see_that():
    seen = []
    watch = layer(end_request=lambda context, response: seen.append(response.status_code))
    result = call(
        Pipeline(answering("secret", headers=[("X-Secret", "1")]), [watch, layer(end_request=stop)])
    )
    assert (result.outcome, seen) == (STOPPED, [403])
    assert "X-Secret" not in result.headers


def test_layers_that_all_refuse_in_end_request_come_to_an_end(echo):
    assert call(Pipeline(echo, [layer(end_request=stop), layer(end_request=stop)])).outcome == STOPPED


@pytest.mark.parametrize("path", ["/premium", "/premium/", "/premium/a/b", "/@@premium"])
def test_only_limits_a_layer_to_a_subtree(echo, path):
    app = layer(begin_request=stop).only("/premium").wrap(echo)
    assert call(app, path).outcome == STOPPED
    assert not echo.calls
    assert [call(app, other).outcome for other in ("/", "/premiums", "/a/premium")] == [200] * 3


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda app: Authorize(RULES).only("/a"), "cannot be limited to a subtree"),
        (lambda app: Promote().only("a"), r'Promote.only\("a"\): a path must start'),
        (lambda app: Authorize(RULES).wrap(guarded(app, RULES)), "one Authorize layer"),
        (lambda app: Pipeline(app, [Promote]), "not an instance of Layer"),
        (lambda app: Pipeline(app).on("refused"), "takes a Phase or an Event"),
        (lambda app: Pipeline(app, default_domain="CORP\\"), "the domain alone"),
        (lambda app: Pipeline(app, trusted_proxies="proxy"), "trusted_proxies: "),
        (lambda app: Authenticate(), "needs a scheme"),
    ],
)
def test_a_pipeline_that_cannot_work_is_not_built(echo, build, advice):
    with pytest.raises(ConfigError, match=advice):
        build(echo)


def test_wrapping_gives_one_pipeline_with_the_inner_ones_settings_and_subscribers(echo):
    seen = []
    inner = Pipeline(echo, [Promote(), Authenticate(named_caller)], trusted_proxies="127.0.0.1")
    inner.on(Event.AUTHENTICATED, lambda context: seen.append(context.client_ip))
    app = Authorize(RULES).wrap(inner)
    inner.on(Event.AUTHORIZED, lambda context: seen.append("added later"))
    assert call_as(ANN, app, "/admin", headers={"X-Forwarded-For": "192.0.2.7"}).status == 200
    assert (app.app, seen) == (echo, ["192.0.2.7", "added later"])


def test_a_pipeline_without_authorize_only_identifies(echo):
    assert call(Authenticate(named_caller).wrap(echo), "/admin").json["name"] == ""


def test_the_principal_carries_over_foreign_middleware(echo):
    app = Authenticate(named_caller).wrap(foreign(Pipeline(echo, [Promote(), Authorize(RULES)])))
    assert call_as(ANN, app, "/admin").json["roles"] == ["Admin"]
    assert echo.calls[0]["wsgisec.context"].real_principal == ANN


def test_an_inner_pipeline_refuses_through_foreign_middleware(echo):
    app = Authenticate(named_caller).wrap(foreign(Authorize(RULES).wrap(echo)))
    assert [call_as(caller, app, "/admin").outcome for caller in (ANN, None)] == [FORBIDDEN, SIGN_IN]
    assert not echo.calls


def test_changing_roles_after_an_outer_decision_names_both_layers(echo):
    with pytest.raises(RuntimeError, match=r"Promote\.post_authenticate_request .* after Authorize"):
        call_as(ANN, guarded(foreign(Promote().wrap(echo)), RULES))
    assert not echo.calls


@pytest.mark.parametrize(
    "when", [*BEFORE[3:], Event.ACTIVITY_AUTHORIZING, Event.AUTHORIZED, Phase.END_REQUEST]
)
def test_the_principal_is_frozen_from_authorize_request_on(echo, when):
    app = guarded(echo, RULES)
    app.on(when, lambda context, *_: Promote().post_authenticate_request(context))
    with pytest.raises(RuntimeError, match="principal"):
        call_as(ANN, app)


def test_the_environ_follows_the_principal_at_once(echo):
    seen = []
    app = Pipeline(echo, [Authenticate(named_caller)])
    for phase in BEFORE[:2]:
        app.on(phase, lambda c: seen.append([c.environ.get(key) for key in ("REMOTE_USER", "AUTH_TYPE")]))
    call_as(ANN, app, user="root", environ={"AUTH_TYPE": "Negotiate"})
    assert seen == [[None, None], ["ann", "test"]]
    assert echo.calls[0]["wsgisec.principal"] == ANN


def test_callbacks_run_inside_a_frameworks_scope_and_the_application_outside():
    depth, seen = [], []

    @contextmanager
    def scope():
        depth.append(1)
        try:
            yield
        finally:
            depth.pop()

    def view(environ, start_response):
        seen.append(len(depth))
        stop()

    app = Pipeline(view)
    app.callback_scope = scope
    for when in (Phase.BEGIN_REQUEST, Event.REFUSED, Phase.END_REQUEST):
        app.on(when, lambda *_: seen.append(len(depth)))
    assert (call(app).outcome, seen) == (STOPPED, [1, 0, 1, 1])


@pytest.mark.parametrize(
    ("caller", "path", "events"),
    [
        (ANN, "/", "authenticated activity_authorizing activity_authorized authorized"),
        (ANN, "/admin", "authenticated activity_authorizing refused"),
        (ANN, "/open?veto", "authenticated activity_authorizing activity_authorized refused"),
        (None, "/open", "activity_authorizing activity_authorized authorized"),
        (None, "/", "activity_authorizing refused"),
        (ANN, "//", "refused"),
    ],
)
def test_an_event_fires_only_if_its_step_ran(echo, caller, path, events):
    seen = []
    veto = layer(authorize_request=lambda context: stop() if context.environ["QUERY_STRING"] else None)
    app = guarded(echo, RULES, veto)
    for event in Event:
        app.on(event, lambda context, event=event: seen.append(event.value))
    call_as(caller, app, path)
    assert seen == events.split()


def test_without_authorize_nothing_is_announced_as_authorized(echo):
    app = Pipeline(echo)
    app.on(Event.AUTHORIZED, stop)
    assert call(app).status == 200


@pytest.mark.parametrize("event", [e for e in Event if "AUTH" in e.name])
@pytest.mark.parametrize(
    ("step", "expected"), [(stop, STOPPED), (lambda _: answering("", "202 Accepted"), 202)]
)
def test_a_subscriber_can_refuse_or_answer(echo, event, step, expected):
    app = guarded(echo, RULES)
    assert app.on(event)(step) is step
    assert call_as(ANN, app).outcome == expected
    assert not echo.calls
