"""Flask, Pyramid and Bottle with no guard configured: in process, and under gunicorn and waitress."""

import json
import random
import shutil
import subprocess
from contextlib import closing
from http.client import HTTPConnection

import pytest
import requests

from tests.conftest import unavailable
from tests.support.multipart import multipart, part, typed
from tests.support.readers import FRAMEWORKS, by_header, digest
from tests.support.servers import SERVERS, served
from tests.support.wsgi import Result, call

pytestmark = pytest.mark.usefixtures("frameworks_may_leak")

FORM = "application/x-www-form-urlencoded"
CONTENT = b"<html>\r\n--\r\n" + random.Random(0).randbytes(1_200_000)
DOCUMENT = {"a": ["x < y", {"b": "R&D é"}], "password": "Lf<edtnt"}
UPLOAD = multipart(
    part('name="a"', "é <3"),
    part('name="f"; filename="é.html"', CONTENT.decode(errors="surrogateescape")),
    boundary="0123456789",
)
ORDINARY = {
    "form": (typed(FORM, "a=x+%3C+y&b=R%26D+%C3%A9"), {"form": [["a", "x < y"], ["b", "R&D é"]]}),
    "JSON": (typed("application/json", json.dumps(DOCUMENT, indent=3)), {"json": DOCUMENT}),
    "upload": (UPLOAD, {"form": [["a", "é <3"]], "files": [["f", "é.html", digest(CONTENT)]]}),
}
MARKUP = {
    "form": typed(FORM, "a=1&a=%3Cscript%3E"),
    "JSON": typed("application/json", '{"a": [{"b": "\\u003cscript>"}]}'),
    "upload": multipart(part('name="f"; filename="<script>"')),
}
by_framing = pytest.mark.parametrize("chunked", [False, True], ids=["with a length", "chunked"])
under_servers = pytest.mark.parametrize("url", SERVERS, indirect=True)


@pytest.fixture(scope="module", params=[*SERVERS, "in process"])
def url(request):
    if request.param == "in process":
        yield None
    else:
        with served(request.param, "tests.support.readers:by_header") as address:
            yield address


@pytest.fixture(params=FRAMEWORKS)
def post(request, url):
    def send(target, headers, body, chunked=False):
        headers = headers | {"X-Framework": request.param}
        if url is None:
            framing = {
                "HTTP_TRANSFER_ENCODING": "chunked",
                "wsgi.input_terminated": True,
                "CONTENT_LENGTH": "",
            }
            return call(
                by_header, target, "POST", headers=headers, body=body, environ=framing if chunked else {}
            )
        with requests.Session() as session:
            session.trust_env = False
            data = iter([body[:7], body[7:]]) if chunked else body
            answer = session.post(url + target, data, headers=headers, timeout=60)
        return Result(answer.status_code, answer.headers, answer.content)

    return send


@by_framing
def test_ordinary_bodies_arrive_byte_for_byte(post, chunked):
    for sent, expected in ORDINARY.values():
        assert post("/raw", **sent, chunked=chunked).text == digest(sent["body"])
        read = post("/read", **sent, chunked=chunked).json
        assert {accessor: read.get(accessor) for accessor in expected} == expected


def test_a_body_of_another_type_arrives_unchecked(post):
    assert post("/raw", **typed("text/xml", CONTENT)).text == digest(CONTENT)


@by_framing
def test_markup_is_refused(post, chunked):
    for sent in MARKUP.values():
        assert post("/read", **sent, chunked=chunked).outcome == (400, "dangerous_input")
    assert post("/read?a=%3Cscript", **typed(FORM, "a=1&b=234"), chunked=chunked).outcome == (
        400,
        "dangerous_input",
    )


def test_a_cross_site_post_is_refused(post):
    assert post("/raw", {"Sec-Fetch-Site": "cross-site"}, b"a=1").outcome == (403, "cross_origin")
    assert post("/raw", {"Origin": "https://other.example"}, b"a=1").outcome == (403, "cross_origin")
    assert post("/raw", {"Sec-Fetch-Site": "same-origin"}, b"a=1").text == digest(b"a=1")


def test_a_cookie_with_markup_is_not_seen(post):
    assert post("/read", {"Cookie": "a=1; b=<script>; c=3"}, b"").json["cookies"] == [["a", "1"], ["c", "3"]]


@under_servers
@by_framing
@pytest.mark.parametrize(
    ("headers", "status"),
    [({"Sec-Fetch-Site": "cross-site"}, 403), ({"Content-Type": FORM}, 413)],
    ids=["unread", "over a limit"],
)
def test_a_refused_large_upload_is_seen_as_a_refusal(url, chunked, headers, status):
    """This client sends all before it reads, and does not forgive a reset."""
    body = [b"x" * 1024**2] * 24
    headers = headers | {"X-Framework": "flask"} | ({} if chunked else {"Content-Length": str(24 * 1024**2)})
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=60)) as connection:
        connection.request("POST", "/raw", iter(body), headers)
        with connection.getresponse() as answer:
            assert answer.status == json.load(answer)["status"] == status


@under_servers
def test_an_upload_by_curl_arrives(url, tmp_path):
    if not shutil.which("curl"):
        unavailable("curl")
    (tmp_path / "page").write_bytes(CONTENT)
    curl = ["curl", "-sS", "--noproxy", "*", "-m", "60", "-H", "X-Framework: flask", f"{url}/read"]
    fields = ["-F", "a=é", "-F", 'f=@page;filename="a \\"b\\";é"']
    read = json.loads(subprocess.run(curl + fields, cwd=tmp_path, check=True, capture_output=True).stdout)
    assert (read["form"], read["files"]) == ([["a", "é"]], [["f", 'a "b";é', digest(CONTENT)]])
