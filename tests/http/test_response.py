import pytest

from wsgisec import Response
from wsgisec.http.response import Defaults


@pytest.mark.parametrize(
    ("own", "merged"),
    [([], "Origin"), (["Accept", "Cookie"], "Accept, Cookie, Origin"), (["origin"], "origin"), (["*"], "*")],
)
def test_vary_is_merged(own, merged):
    response = Response("200 OK", [("Vary", line) for line in own])
    response.set_defaults(Defaults([("Vary", "Origin")]))
    assert response.as_list() == [("Vary", merged)]


def test_defaults_see_changes_and_spare_the_applications_list():
    own = [("A", "1")]
    response = Response("200 OK", own)
    response.set_defaults(Defaults([("a", "2"), ("B", "2")]))
    del response.headers["A"]
    response.set_defaults(Defaults([("A", "3"), ("B", "3")]))
    assert (response.as_list(), own) == ([("B", "2"), ("A", "3")], [("A", "1")])
