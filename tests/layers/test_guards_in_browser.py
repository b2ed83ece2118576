"""Real Chromium, with two origins on loopback."""

from types import SimpleNamespace

import flask
import pytest

from tests.support.readers import guarded
from tests.support.servers import served_in_thread
from tests.support.wsgi import person

FETCH = """([url, options]) => fetch(url, {credentials: "include", ...options})
    .then(async answer => [answer.status, await answer.json()], () => "blocked")"""


def pages():
    app = flask.Flask(__name__)
    app.posts = []

    @app.get("/")
    def form():
        return flask.render_template_string(
            """<form method="post" action="{{ request.args.to }}" enctype="multipart/form-data">
            <input name="a" value="é <3"><input type="file" name="f"><input type="file" name="none">
            <button>Send</button></form>"""
        )

    @app.route("/<any(save, hook):name>", methods=["POST", "PUT"])
    def save(name):
        request = flask.request
        files = {key: (file.filename, file.read()) for key, file in request.files.items()}
        app.posts.append((request.remote_user, request.form.to_dict(), files))
        return {"saved": True}

    return app


def by_cookie(context):
    name = context.values.get("user", location="cookie")
    return person(name) if name else None


@pytest.fixture(scope="module")
def servers():
    app = pages()
    with served_in_thread(pages()) as friend, served_in_thread(pages()) as stranger:
        protected = guarded(
            app,
            {"path": "/hook", "cross_origin": True},
            scheme=[{"type": "function", "function": by_cookie}],
            cors={"origins": [friend], "credentials": True},
        )
        with served_in_thread(protected) as ours:
            yield SimpleNamespace(ours=ours, friend=friend, stranger=stranger, posts=app.posts)


@pytest.fixture
def sites(servers, page):
    servers.posts.clear()
    page.context.add_cookies([{"name": "user", "value": "alice", "url": servers.ours}])
    return servers


def submit(page, origin, target, file=None):
    page.goto(f"{origin}/?to={target}")
    if file:
        page.set_input_files("[name=f]", {"name": file, "mimeType": "text/html", "buffer": b"<html>"})
    with page.expect_navigation() as navigation:
        page.click("button")
    return navigation.value.status


def test_our_own_form_arrives_with_its_upload(page, sites):
    name = 'é "1"; 日本.html'
    assert submit(page, sites.ours, "/save", name) == 200
    assert sites.posts == [("alice", {"a": "é <3"}, {"f": (name, b"<html>"), "none": ("", b"")})]


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"], ids=["another port", "another site"])
def test_a_strangers_form_is_refused(page, sites, host):
    assert submit(page, sites.stranger.replace("127.0.0.1", host), f"{sites.ours}/save") == 403
    assert "Another site may not send this request" in page.inner_text("body")
    assert sites.posts == []


def test_a_strangers_form_reaches_an_opened_path_as_anonymous(page, sites):
    assert submit(page, sites.stranger, f"{sites.ours}/hook") == 200
    assert [user for user, *_ in sites.posts] == [None]


def test_only_a_listed_origin_can_script_us(page, sites):
    def put(body):
        options = {"method": "PUT", "headers": {"Content-Type": "application/json"}, "body": body}
        return page.evaluate(FETCH, [f"{sites.ours}/save", options])

    page.goto(sites.stranger)
    assert put("{}") == "blocked"
    assert (
        page.evaluate(FETCH, [f"{sites.ours}/save", {"method": "POST", "body": "no preflight"}]) == "blocked"
    )
    assert sites.posts == []
    page.goto(sites.friend)
    assert put("{}") == [200, {"saved": True}]
    assert put('"<b>"')[1]["reason"] == "dangerous_input"
    assert [user for user, *_ in sites.posts] == ["alice"]


def test_an_empty_form_by_script_passes(page, sites):
    page.goto(sites.ours)
    assert page.evaluate("fetch('/save', {method: 'POST', body: new FormData()}).then(r => r.status)") == 200


def test_only_our_own_pages_can_frame_us(page, sites):
    def framed_from(origin):
        page.goto(origin)
        page.set_content(f'<iframe src="{sites.ours}/"></iframe>')
        return page.frames[1].locator("[name=f]").count() == 1

    assert (framed_from(sites.ours), framed_from(sites.stranger)) == (True, False)
