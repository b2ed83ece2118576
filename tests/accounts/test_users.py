import sqlite3
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
from passlib.hash import apr_md5_crypt

import wsgisec
from tests.support.docs import block
from tests.support.site import PASSWORD, SIGNED_IN
from tests.support.store import at_once
from wsgisec.accounts import AccountError, User


@pytest.mark.parametrize(("first", "second"), [("Test123", "test123"), ("Zoë", "ZOE\u0308"), ("a", " a ")])
def test_two_spellings_are_one_user(site, first, second):
    site.add(first)
    with pytest.raises(AccountError, match="exists already"):
        site.add(second)
    assert site.signed_in(second).get().json["name"] == first


def test_a_domain_is_part_of_the_name_unless_it_is_the_default(site, make_site):
    site.add("CORP\\alice")
    assert site.visitor().sign_in("alice").status == 401
    corp = make_site(default_domain="corp")
    assert corp.signed_in("alice@corp").get().json["name"] == "CORP\\alice"
    with pytest.raises(AccountError, match="exists already"):
        corp.add("alice")


def test_a_bad_name_or_address_is_refused(site):
    for name in ("", " ", "a:b", "a\nb", "a\0", "a\u202eb", "\ud800", "a" * 255):
        with pytest.raises(AccountError, match="a user name has"):
            site.accounts.users.add(name)
    for email in ("alice", "a@b, c@d", "a@b\nBcc: c@d", "<a@b>"):
        with pytest.raises(AccountError, match="not an email address"):
            site.accounts.users.add("alice", email=email)
    assert site.accounts.users.all() == []


@pytest.mark.parametrize("clash", ["TAKEN", "NEW"])
def test_several_users_are_added_together_or_not_at_all(site, clash):
    site.add("taken")
    with pytest.raises(AccountError, match=f"'{clash}' exists already"):
        site.accounts.users.add_all([User("new"), User(clash), User("last")])
    assert [account.key for account in site.accounts.users.all()] == ["taken"]


def test_someone_without_an_account_has_a_key_even_if_their_issuer_is_a_url(site):
    assert site.accounts.users.key_of("https://id.example#Alice") == "https://id.example#alice"


class TestOwnTable:
    @pytest.fixture
    def staff(self, tmp_path, monkeypatch):
        """The manual's example, over a table with one user."""
        monkeypatch.chdir(tmp_path)
        example = {}
        exec(block("docs/account-store.md", "python", "class Staff"), example)
        run("CREATE TABLE staff (login TEXT, password TEXT, role TEXT, email TEXT, confirmed, active)")
        run(
            "INSERT INTO staff VALUES ('alice', ?, 'HR', 'a@example.com', 1, 1)", apr_md5_crypt.hash(PASSWORD)
        )
        monkeypatch.setitem(sys.modules, "staff", SimpleNamespace(**example))
        return example["Staff"]

    @pytest.fixture
    def site(self, staff, make_site):
        return make_site(
            accounts={"users": "staff:Staff"}, rule=[SIGNED_IN, {"path": "/open", "public": True}]
        )

    def test_sign_ins_upgrade_the_applications_hash_and_all_last(self, site):
        visitors = at_once(8, lambda _: site.signed_in("Alice"))
        assert [visitor.get().json["roles"] for visitor in visitors] == [["HR"]] * 8
        assert run("SELECT password FROM staff")[0][0].startswith("$argon2id$")

    @pytest.mark.parametrize(
        ("change", "outcome"),
        [
            ("UPDATE staff SET email = NULL", 200),
            ("UPDATE staff SET active = 0", (403, "suspended")),
            ("UPDATE staff SET password = 'another'", (401, "not_authenticated")),
            ("DELETE FROM staff", (401, "not_authenticated")),
            ("DROP TABLE staff", (503, "store_unavailable")),
        ],
    )
    def test_the_applications_change_holds_at_once(self, site, change, outcome):
        alice = site.signed_in("alice")
        run(change)
        assert alice.get().outcome == outcome
        assert len(site.echo.calls) == (outcome == 200)
        assert alice.get("/open").json["name"] == ("alice" if outcome == 200 else "")

    def test_links_and_the_second_factor_work(self, site):
        run("UPDATE staff SET confirmed = 0")
        alice = site.signed_in("alice")
        alice.post("/auth/verify")
        alice.post("/auth/confirm", token=site.sent[-1][2].partition("=")[2])
        assert run("SELECT confirmed FROM staff") == [(1,)]
        alice.enrol()
        alice.post("/auth/forgot", username="alice")
        alice.post("/auth/reset", token=site.sent[-1][2].partition("=")[2], new_password="a new password")
        assert alice.get().outcome == (401, "not_authenticated")
        assert alice.sign_in("alice", "a new password").status == 303
        assert alice.get().outcome == (403, "mfa_required")

    def test_a_lenient_lookup_gives_no_second_name(self, staff, site, monkeypatch):
        find = staff.find
        monkeypatch.setattr(staff, "find", lambda self, name: find(self, name.replace("á", "a")))
        assert site.visitor().sign_in("álice").status == 401
        assert site.visitor().sign_in("alice").status == 303

    def test_changes_that_belong_to_the_application_are_refused(self, site):
        users = site.accounts.users
        for change in (lambda: users.add("bob"), lambda: users.suspend("alice"), users.all):
            with pytest.raises(AccountError, match="a table of its own"):
                change()

    def test_removing_a_deleted_user_clears_what_was_theirs(self, site):
        site.accounts.keys.create("alice")
        run("DELETE FROM staff")
        site.accounts.users.remove("alice")
        assert site.accounts.keys.list() == []

    def test_an_object_without_the_methods_stops_start_up(self, staff):
        with pytest.raises(wsgisec.ConfigError, match="find, set_password_hash and set_verified"):
            wsgisec.open_accounts({"accounts": {"users": "builtins:object"}})


def run(statement, *values):
    with closing(sqlite3.connect("shop.db")) as db, db:
        return db.execute(statement, values).fetchall()
