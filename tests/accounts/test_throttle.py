from collections import Counter

import pytest
from passlib.hash import bcrypt

from tests.support.site import PASSWORD, Clock
from tests.support.store import at_once, statements
from tests.support.wsgi import basic, call
from wsgisec import Refused
from wsgisec.accounts.throttle import MemoryCounters, Throttle

HOME, CAFE, STRANGER = "192.0.2.1", "192.0.2.2", "203.0.113.9"
DAY = 24 * 3600


class Door:
    """One way to give a password. Tries alternate between two workers."""

    def __init__(self, kind, workers):
        self.kind, self.workers, self.clock = kind, workers, workers[0].clock

    def answer(self, name, password, address):
        self.workers.reverse()
        site, environ = self.workers[0], {"REMOTE_ADDR": address}
        if self.kind == "form":
            return site.visitor(**environ).sign_in(name, password)
        return call(site.app, headers=basic(name, password), environ=environ)

    def admits(self, name, address):
        status = self.answer(name, PASSWORD, address).status
        assert status in (200, 303, 429)
        return status != 429

    def guess(self, name, address, times=1):
        return [self.answer(name, "wrong", address).status for _ in range(times)]


@pytest.fixture(params=["form", "basic", "htpasswd"])
def door(request, make_site, tmp_path):
    scheme = {"type": "session" if request.param == "form" else "basic"}
    if request.param == "htpasswd":
        stored = bcrypt.using(rounds=4).hash(PASSWORD)
        scheme["htpasswd"] = tmp_path / "users.htpasswd"
        scheme["htpasswd"].write_text(f"alice:{stored}\nbob:{stored}\n")
    workers = [make_site(scheme=[scheme]) for _ in range(2)]
    if request.param != "htpasswd":
        workers[0].add("alice")
        workers[0].add("bob")
    return Door(request.param, workers)


@pytest.fixture(params=["memory", "store"])
def counters(request, make_site):
    return MemoryCounters() if request.param == "memory" else make_site().accounts.counters


def test_ten_failures_close_an_account_until_the_window_ends(door, verified):
    for number, name in enumerate(("alice", "nobody")):
        spellings = [name, name.upper()] * 5
        assert [door.guess(s, f"198.51.{number}.{n}")[0] for n, s in enumerate(spellings)] == [401] * 10
    door.clock.now += 100
    verified.clear()
    for name in ("alice", "nobody"):
        refused = door.answer(name, PASSWORD, CAFE)
        assert (refused.status, refused.headers["Retry-After"]) == (429, "800")
    assert verified == []
    assert not any(site.echo.calls for site in door.workers)
    assert door.admits("bob", CAFE)
    door.clock.now += 800
    assert door.admits("alice", CAFE)


def test_ten_failures_close_an_address_or_its_ipv6_network(door):
    assert [door.guess(f"user{n}", f"2001:db8::{n + 1}")[0] for n in range(10)] == [401] * 10
    assert not door.admits("alice", "2001:db8::ffff")
    assert door.admits("alice", "2001:db8:0:1::1")


def test_guesses_by_a_stranger_or_a_neighbour_do_not_lock_the_owner_out(door):
    assert door.admits("alice", HOME)
    assert door.guess("alice", STRANGER, 11) == door.guess("bob", HOME, 11) == [401] * 10 + [429]
    assert door.admits("alice", HOME)
    assert not door.admits("alice", CAFE)
    assert door.guess("alice", HOME, 11) == [401] * 10 + [429]
    assert not door.admits("alice", HOME)


def test_every_address_in_use_stays_known_and_an_unused_one_is_forgotten(door):
    for address in (CAFE, CAFE, HOME, HOME):
        assert door.admits("alice", address)
    door.clock.now += 20 * DAY
    assert door.admits("alice", HOME)
    door.clock.now += 20 * DAY
    door.guess("alice", STRANGER, 10)
    assert door.admits("alice", HOME)
    assert not door.admits("alice", CAFE)


def test_of_parallel_guesses_ten_are_answered(door):
    statuses = at_once(24, lambda number: door.guess("alice", f"198.51.100.{number}")[0])
    assert Counter(statuses) == {401: 10, 429: 14}


def test_signing_in_neither_clears_the_count_nor_starts_the_window(door):
    assert door.admits("bob", STRANGER)
    door.clock.now += 600
    assert door.guess("alice", STRANGER, 9) == [401] * 9
    assert door.admits("bob", STRANGER)
    assert door.guess("carol", STRANGER) == [401]
    assert door.answer("dave", "wrong", STRANGER).headers["Retry-After"] == "900"


def test_callers_of_unknown_address_share_only_the_accounts_count(door):
    assert door.guess("alice", "", 11) == [401] * 10 + [429]
    assert door.admits("bob", "")


def test_the_form_and_basic_share_one_count(make_site):
    site = make_site(scheme=[{"type": "session"}, {"type": "basic"}])
    site.add("alice")
    assert Door("form", [site]).guess("alice", STRANGER, 5) == [401] * 5
    assert Door("basic", [site]).guess("alice", CAFE, 6) == [401] * 5 + [429]


def test_basic_hashes_a_good_password_once_and_sees_a_change_at_once(make_site, verified):
    site = make_site(scheme=[{"type": "basic"}])
    site.add("alice")
    door = Door("basic", [site])
    assert door.admits("alice", HOME)
    with statements(site.accounts.store) as seen:
        assert door.admits("alice", HOME)
    assert (len(verified), len(seen.reads), seen.others) == (1, 2, [])
    site.accounts.users.suspend("alice")
    assert door.answer("alice", PASSWORD, HOME).outcome == (403, "suspended")
    site.accounts.users.set_password("alice", "another one")
    assert door.answer("alice", PASSWORD, HOME).outcome == (401, "bad_credentials")


def test_a_reset_link_lets_a_locked_out_owner_in_from_a_new_address(site):
    site.add("alice")
    door, alice = Door("form", [site]), site.visitor(REMOTE_ADDR=CAFE)
    door.guess("alice", STRANGER, 10)
    assert not door.admits("alice", CAFE)
    alice.post("/auth/forgot", username="alice")
    token = site.sent[0][2].partition("=")[2]
    assert alice.post("/auth/reset", token=token, new_password=PASSWORD).status == 303
    assert door.admits("alice", CAFE)
    assert not door.admits("alice", STRANGER)


def test_reset_requests_are_limited(site):
    site.add("alice")
    visitors = [site.visitor(REMOTE_ADDR=f"198.51.100.{number}") for number in range(11)]
    assert [v.post("/auth/forgot", username="alice").status for v in visitors] == [200] * 10 + [429]
    assert len(site.sent) == 10
    assert site.visitor().sign_in("alice").status == 303


def test_a_right_guess_is_not_told_if_the_limit_was_reached_meanwhile(counters):
    throttle = Throttle(counters, 3)

    def slow_and_right():
        assert [throttle.attempt("code", "alice", STRANGER, lambda: False) for _ in range(3)] == [False] * 3
        return True

    with pytest.raises(Refused, match="throttled"):
        throttle.attempt("code", "alice", CAFE, slow_and_right)


def test_a_right_guess_waits_for_the_same_rows_as_a_wrong_one(site):
    throttle, runs = site.accounts.throttle, []
    throttle.attempt("code", "bob", HOME, lambda: False)  # the first also purges
    for verify in (lambda: False, lambda: True):
        with statements(site.accounts.store) as seen:
            throttle.attempt("code", "alice", STRANGER, verify)
        runs.append((seen.reads, seen.others[:2]))
    assert runs[0] == runs[1]


def test_counting_is_atomic(counters):
    assert sorted(at_once(20, lambda _: counters.add("key", 1000, 60).hits)) == list(range(1, 21))
    assert counters.read(["key", "other"], 1059) == {"key": (20, 1060)}
    assert counters.read(["key"], 1060) == {}
    assert counters.add("key", 1060, 60) == (1, 1120)


def test_a_flood_of_names_in_memory_frees_no_account_and_forgets_no_owner():
    counters = MemoryCounters(size=20)
    throttle = Throttle(counters, 3, clock=Clock())
    throttle.attempt("password", "alice", HOME, lambda: True)
    for name in ["alice"] * 3 + [f"user{number // 2}" for number in range(200)]:
        throttle.attempt("password", name, None, lambda: False)
    assert len(counters._counts) <= 20
    assert throttle.attempt("password", "alice", HOME, lambda: True)
    with pytest.raises(Refused, match="throttled"):
        throttle.attempt("password", "alice", CAFE, lambda: True)
