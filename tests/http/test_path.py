import pytest

from tests.support.readers import guarded
from tests.support.wsgi import call
from wsgisec.http.path import mount_point

IRREGULAR = {
    "//admin/users": "empty segment",
    "/admin//users": "empty segment",
    "/x/../admin": '".." segment',
    "/admin/.": '".." segment',
    "admin": "start with a slash",
    "/admin%0A": "control character",
    "/admin%C2%85": "control character",
    "/ad%FFmin": "UTF-8",
    "/%C0%AF": "UTF-8",
}


@pytest.mark.parametrize(("target", "cause"), IRREGULAR.items())
def test_a_path_that_frameworks_route_differently_is_refused(echo, target, cause):
    result = call(guarded(echo), target)
    assert (result.outcome, echo.calls) == ((400, "bad_path"), [])
    assert cause in result.json["detail"]


@pytest.mark.parametrize(
    ("target", "path"),
    [("", "/"), ("/caf%C3%A9", "/café"), ("/%2561", "/%61"), ("/.well-known/...", "/.well-known/...")],
)
def test_a_path_is_decoded_once(echo, target, path):
    call(guarded(echo), target)
    assert echo.calls[0]["wsgisec.context"].operation.path == path


@pytest.mark.parametrize(("method", "outcome"), [("get", (400, "bad_method")), ("PROPFIND", 200)])
def test_a_method_is_in_capitals(echo, method, outcome):
    assert call(guarded(echo), "/", method).outcome == outcome


@pytest.mark.parametrize(("name", "prefix"), [("", ""), ("//app/", "/app"), ('/\\a"', "/%5Ca%22")])
def test_the_mount_point_is_safe_in_a_link(name, prefix):
    assert mount_point({"SCRIPT_NAME": name}) == prefix
