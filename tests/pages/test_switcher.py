import json
import tomllib

import pytest

from tests.support.docs import block
from tests.support.servers import served_in_thread
from tests.support.wsgi import call
from wsgisec import Event, protect

PAGE = "/auth/roles"
HOSTILE = "<img src=x onerror=alert(1)>\"', é"


@pytest.fixture
def make_app(echo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Impostors.xml").write_text(json.dumps({"ann": ["Clerk"], "bob": [], HOSTILE: ["Clerk"]}))

    def make(mode="development", **impostor):
        monkeypatch.setenv("WSGISEC_ENV", mode)
        config = tomllib.loads(block("docs/diagnostics.md", "toml", "switcher"))
        config["impostor"] |= impostor
        rules = [{"path": "/", "require": "authenticated"}, {"path": "/admin", "require": f"role:{HOSTILE}"}]
        return protect(echo, config | {"scheme": [{"type": "remote_user"}], "rule": rules})

    return make


def cookie_for(app, user, *roles):
    answer = call(app, PAGE, "POST", user=user, form={"role": roles})
    return {"Cookie": answer.headers["Set-Cookie"].partition(";")[0]}


@pytest.mark.parametrize("roles", [[], ["A"], ["AB"], ["ABC", HOSTILE]])
def test_the_ticked_roles_hold_for_that_user_with_that_cookie_alone(make_app, roles):
    app = make_app()
    cookie = cookie_for(app, "ann", *roles)
    assert call(app, user="ann", headers=cookie).json["roles"] == sorted(roles)
    assert call(app, user="ann").json["roles"] == ["Clerk"]
    assert call(app, user="bob", headers=cookie).json["roles"] == []


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize(
    ("user", "outcome"), [("eve", (404, "not_found")), (None, (403, "not_authenticated"))]
)
def test_the_page_is_only_for_listed_users(make_app, echo, method, user, outcome):
    answer = call(make_app(), PAGE, method, user=user, form={"role": "Admin"})
    assert (answer.outcome, answer.headers.get("Set-Cookie"), echo.calls) == (outcome, None, [])


@pytest.mark.parametrize(("mode", "switcher"), [("production", True), ("", True), ("development", False)])
def test_otherwise_there_is_no_page_and_the_cookie_does_nothing(make_app, mode, switcher):
    cookie = cookie_for(make_app(), "ann", "Admin")
    answer = call(make_app(mode, switcher=switcher), PAGE, user="ann", headers=cookie)
    assert "Admin" not in answer.json["roles"]


def test_can_promises_the_page_to_listed_users_alone(make_app):
    app, previews = make_app(), []
    app.on(Event.AUTHORIZED, lambda context: previews.append(context.can(PAGE)))
    call(app, user="ann")
    call(app, user="eve")
    assert previews == [True, False]


def test_another_site_cannot_switch_roles(make_app):
    answer = call(
        make_app(), PAGE, "POST", user="ann", form={"role": "A"}, headers={"Sec-Fetch-Site": "cross-site"}
    )
    assert answer.outcome == (403, "cross_origin")


def test_more_roles_than_a_cookie_holds_are_refused_aloud(make_app):
    form = {"role": [f"Role{number}" for number in range(500)]}
    assert call(make_app(), PAGE, "POST", user="ann", form=form).outcome == (400, "bad_form")


def test_in_a_browser_roles_are_ticked_and_reset_and_hostile_names_stay_text(make_app, browser, page):
    app = make_app()

    def signed_in(environ, start_response):
        return app(environ | {"REMOTE_USER": HOSTILE.encode().decode("latin-1")}, start_response)

    def press(name):
        with page.expect_navigation():
            page.get_by_role("button", name=name).click()

    with served_in_thread(signed_in) as url, browser.new_context() as other:
        page.goto(f"{url}/auth/diagnostics")
        page.get_by_role("link", name="Switch roles").click()
        page.get_by_label("Clerk").uncheck()
        page.get_by_label(HOSTILE).check()
        press("Switch")
        assert page.locator("strong").inner_text() == page.locator("#current").inner_text() == HOSTILE
        assert page.get_by_label(HOSTILE).is_checked()
        assert page.locator("img").count() == 0
        assert page.goto(f"{url}/admin").status == 200
        assert other.new_page().goto(f"{url}/admin").status == 403
        page.goto(url + PAGE)
        press("Reset")
        assert page.locator("#current").inner_text() == "Clerk"
        assert page.goto(f"{url}/admin").status == 403
