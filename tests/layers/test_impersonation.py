import pytest

from tests.support.site import PASSWORD, SIGNED_IN
from tests.support.visits import (
    FORBIDDEN,
    OWES_CODE,
    SESSION,
    SIGN_IN,
    STAFF,
    browse,
    copy_of,
    enrolled,
    one_database,
)
from tests.support.wsgi import BROWSER, call
from wsgisec import ALLOW, DENY, Authenticate, ConfigError, Pipeline, Refused
from wsgisec.layers import Gates, Impersonation
from wsgisec.schemes import Session

IMPERSONATING = (403, "impersonating")


def only(name):
    return lambda context: ALLOW if context.principal.name == name else DENY


RULES = [
    SIGNED_IN,
    {"path": "/about", "public": True},
    {"path": "/vault", "mfa": True},
    {"path": "/both/role", "require": ["role:Support", "role:Customer"]},
    {"path": "/both/permission", "permission": "read"},
    *(
        {"path": f"/{name}/{key}", **rule}
        for name, role, other in [("sam", "Support", "alice"), ("alice", "Customer", "sam")]
        for key, rule in {
            "role": {"require": f"role:{role}"},
            "user": {"require": f"user:{name}"},
            "deny": {"deny": f"user:{other}"},
            "policy": {"policies": only(name)},
            "permission": {"permission": f"{name}.write"},
        }.items()
    ),
]


@pytest.fixture
def site(make_site):
    site = make_site(scheme=[SESSION, {"type": "api_key"}], rule=RULES, roles=STAFF)
    site.add("sam", "Support")
    site.add("alice", "Customer")
    return site


def start(visitor, target="alice"):
    return visitor.post("/auth/impersonate", username=target)


def acting(site, target="alice"):
    sam = site.signed_in("sam")
    assert start(sam, target).status == 303
    return sam


def name_of(visitor):
    return visitor.get().json["name"]


def test_staff_become_the_user_and_come_back_each_time_under_a_new_token(site):
    sam = site.signed_in("sam")
    before = copy_of(sam)
    start(sam, "ALICE")
    during = copy_of(sam)
    assert sam.get().json == {
        "name": "alice",
        "roles": ["Customer"],
        "scheme": "session",
        "remote_user": "alice",
    }
    assert site.echo.calls[-1]["wsgisec.context"].real_principal.name == "sam"
    assert sam.post("/auth/stop-impersonating").status == 303
    assert name_of(sam) == "sam"
    assert before.get().outcome == during.get().outcome == SIGN_IN


@one_database
def test_starting_needs_the_permission_a_recent_sign_in_and_another_user(site):
    assert start(site.signed_in("alice"), "sam").outcome == FORBIDDEN
    sam = site.signed_in("sam")
    assert start(sam, "nobody").status == start(sam, "Sam").status == 400
    site.clock.now += 600
    assert start(sam).outcome == (403, "sign_in_again")
    assert browse(sam, "/auth/impersonate") == ("/auth/sign-in", 200)
    assert name_of(sam) == "sam"


def test_only_what_both_may_do_is_admitted_and_can_agrees(site):
    for name in ("sam", "alice"):
        site.accounts.permits.grant(name, "read")
        site.accounts.permits.grant(name, f"{name}.write")
    paths = [rule["path"] for rule in RULES[3:]]

    def opened(visitor):
        return {path for path in paths if visitor.get(path).status == 200}

    shared = {"/both/role", "/both/permission"}
    for name in ("sam", "alice"):
        assert opened(site.signed_in(name)) == shared | {
            path for path in paths if path.startswith(f"/{name}/")
        }
    site.echo.calls.clear()
    assert opened(acting(site)) == shared
    assert len(site.echo.calls) == len(shared)
    context = site.echo.calls[-1]["wsgisec.context"]
    assert set(filter(context.can, paths)) == shared
    assert [bool(context.permitted(name)) for name in ("read", "sam.write", "alice.write")] == [
        True,
        False,
        False,
    ]
    context.demand("role:Support", "role:Customer")
    for subject in ("role:Support", "role:Customer", "user:alice", "user:sam"):
        with pytest.raises(Refused, match="forbidden"):
            context.demand(subject)


@one_database
def test_it_does_not_nest(site):
    site.add("sue", "Support")
    assert start(acting(site), "sue").outcome == FORBIDDEN
    sam = acting(site, "sue")
    assert start(sam).outcome == IMPERSONATING
    assert name_of(sam) == "sue"


@one_database
def test_the_credentials_of_neither_can_be_seen_or_changed(site):
    sam = acting(site)
    form = {"password": PASSWORD, "new_password": "taken over", "label": "key", "code": "000000"}
    for page in ("password", "enrol", "keys", "sessions", "verify"):
        assert sam.get(f"/auth/{page}").outcome == sam.post(f"/auth/{page}", **form).outcome == IMPERSONATING


@one_database
def test_the_users_own_sessions_and_the_actors_other_credentials_are_untouched(site):
    alice, other_browser, sam = site.signed_in("alice"), site.signed_in("sam"), acting(site)
    by_key = site.visitor(HTTP_X_API_KEY=site.accounts.keys.create("sam").secret)
    assert name_of(other_browser) == name_of(by_key) == "sam"
    sam.post("/auth/sign-out")
    assert name_of(alice) == "alice"


@one_database
def test_the_second_factor_that_counts_is_the_actors(site):
    target = enrolled(site, "erin")
    sam = acting(site, "erin")
    assert name_of(sam) == "erin"
    assert sam.get("/vault").outcome == OWES_CODE
    assert sam.post("/auth/second-factor", code=target.next_code()).status == 401
    sue = enrolled(site, "sue", "Support")
    assert start(site.signed_in("sue")).outcome == OWES_CODE
    start(sue)
    assert sue.get("/vault").json["name"] == "alice"


@one_database
def test_the_actor_whose_factor_lapses_can_give_a_code_or_stop(make_site, site):
    site = make_site(roles=STAFF, accounts={"mfa_idle_seconds": 300})
    sue = enrolled(site, "sue", "Support")
    start(sue)
    site.clock.now += 300
    assert browse(sue, "/") == ("/auth/second-factor", 200)
    sue.post("/auth/second-factor", code=sue.next_code())
    assert name_of(sue) == "alice"
    site.clock.now += 300
    assert sue.post("/auth/stop-impersonating").status == 303
    assert sue.get().outcome == OWES_CODE


@one_database
@pytest.mark.parametrize(
    ("details", "reason"),
    [
        ({"suspended": True}, "suspended"),
        ({"verified": False}, "unverified"),
        ({"networks": ("192.0.2.0/24",)}, "address_refused"),
    ],
)
def test_the_targets_gates_hold_but_never_keep_the_actor_from_stopping(site, details, reason):
    site.add("gus", **details)
    sam = acting(site, "gus")
    assert sam.get().outcome == sam.get("/auth/stop-impersonating/beneath").outcome == (403, reason)
    assert not site.echo.calls
    assert sam.get("/about").json["name"] == ""
    assert 'href="/auth/stop-impersonating"' in sam.get(headers=BROWSER).text
    assert browse(sam, "/auth/stop-impersonating") == ("/auth/stop-impersonating", 200)
    sam.post("/auth/stop-impersonating")
    assert name_of(sam) == "sam"


@one_database
def test_suspending_the_actor_holds_at_once(site):
    sam = acting(site)
    site.accounts.users.suspend("sam")
    assert sam.get().outcome == (403, "suspended")
    assert sam.get("/about").json["name"] == ""


def pass_half_an_hour(site):
    site.clock.now += 1800


ENDINGS = {
    "time": pass_half_an_hour,
    "permission gone": lambda site: site.accounts.users.set_roles("sam", []),
    "target gone": lambda site: site.accounts.users.remove("alice"),
}


@pytest.mark.parametrize("end", ENDINGS.values(), ids=ENDINGS)
def test_when_it_ends_by_itself_a_change_meant_for_the_user_is_not_made_as_the_actor(site, audit, end):
    reading, writing, stopping = acting(site), acting(site), acting(site)
    end(site)
    assert writing.post("/profile").outcome == (403, "expired")
    assert not site.echo.calls
    assert stopping.post("/auth/stop-impersonating").status == 303
    assert name_of(reading) == name_of(stopping) == writing.post("/profile").json["name"] == "sam"
    assert len(audit("impersonation_ended")) == 3


@one_database
def test_it_lasts_until_the_half_hour_is_over(site):
    sam = acting(site)
    site.clock.now += 1799
    assert name_of(sam) == "alice"


@one_database
@pytest.mark.parametrize("page", ["stop-impersonating", "sign-out", "sign-in"])
def test_its_start_its_requests_and_its_end_are_audited_with_both_names(site, audit, caplog, page):
    sam = acting(site)
    token = sam.token
    for path in ("/orders", "/about", "/alice/role"):
        sam.get(path)
    sam.post(f"/auth/{page}", username="sam", password=PASSWORD)
    for event in ("impersonation_started", "impersonation_ended"):
        assert [(entry["actor"], entry["target"]) for entry in audit(event)] == [("sam", "alice")]
    requests = audit("impersonated_request")
    assert [entry["path"] for entry in requests] == ["/orders", "/alice/role", f"/auth/{page}"]
    assert {(entry["real_user"], entry["user"]) for entry in requests + audit("refused")} == {
        ("sam", "alice")
    }
    assert token not in caplog.text


@one_database
@pytest.mark.parametrize("method", ["HEAD", "OPTIONS"])
def test_when_it_has_ended_a_request_that_changes_nothing_goes_on_as_the_actor(site, method):
    sam = acting(site)
    pass_half_an_hour(site)
    assert sam.request("/", method).status == 200
    assert site.echo.calls[-1]["REMOTE_USER"] == "sam"


@one_database
def test_a_change_on_a_public_path_is_audited_too(site, audit):
    acting(site).post("/about")
    assert [entry["path"] for entry in audit("impersonated_request")] == ["/about"]


@one_database
def test_it_does_not_work_ahead_of_the_gates(site, echo):
    layers = [Authenticate(Session(site.accounts)), Impersonation(site.accounts), Gates(site.accounts)]
    with pytest.raises(ConfigError, match=r"put Gates\(accounts\) before"):
        call(Pipeline(echo, layers))
    assert not echo.calls


@one_database
def test_a_public_page_seen_while_a_gate_holds_the_actor_does_not_end_it(site):
    sam = acting(site)
    site.accounts.users.suspend("sam")
    assert sam.get("/about").json["name"] == ""
    site.accounts.users.resume("sam")
    assert name_of(sam) == "alice"
