"""A pipeline whose caller is whoever the test says."""

from tests.support.wsgi import call
from wsgisec import Authenticate, Authorize, Pipeline

FORBIDDEN, NO_RULE, SIGN_IN = (403, "forbidden"), (403, "no_rule"), (401, "not_authenticated")


def named_caller(context):
    return context.environ.get("test.caller")


def guarded(app, rules, *layers, **settings):
    return Pipeline(app, [Authenticate(named_caller), Authorize(rules), *layers], **settings)


def call_as(caller, app, target="/", method="GET", *, environ=(), **request):
    return call(app, target, method, environ={"test.caller": caller, **dict(environ)}, **request)


def answering(text, status="200 OK", headers=()):
    def application(environ, start_response):
        start_response(status, [("Content-Type", "text/plain"), *headers])
        return [text.encode()]

    return application
