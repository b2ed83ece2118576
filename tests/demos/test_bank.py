import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from demo_pyramid.__main__ import HERE, prepare
from tests.support.callers import FORBIDDEN
from tests.support.multipart import multipart, part
from tests.support.records import MISSING_ID, SUSPENDED
from tests.support.site import PASSWORD, Visitor
from tests.support.wsgi import BROWSER, call
from wsgisec.layers import Gates


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(HERE, tmp_path / "demo_pyramid", ignore=shutil.ignore_patterns("*.db*"))


@pytest.fixture
def bank(folder, cheap_hashes):
    app = prepare(folder, PASSWORD)
    accounts = next(layer for layer in app.layers if isinstance(layer, Gates)).accounts

    def visit(name):
        visitor = Visitor(site, {})
        assert visitor.sign_in(name).status == 303
        return visitor

    site = SimpleNamespace(app=app, permits=accounts.permits, visit=visit)
    yield site
    accounts.store.close()


def listed(visitor, query=""):
    return [int(n) for n in re.findall(r'href="/accounts/(\d+)"', visitor.get(f"/accounts?{query}").text)]


def balances(bank):
    maria = bank.visit("maria")
    return [re.search(r'"balance">([^<]+)', maria.get(f"/accounts/{n}").text)[1] for n in (101, 201)]


def transfer(visitor, source=101, payee=201, amount="10"):
    return visitor.post("/transfers", from_account_id=source, payee=payee, amount=amount).outcome


def test_a_stranger_is_sent_to_sign_in(bank):
    assert call(bank.app, "/accounts", headers=BROWSER).headers["Location"].startswith("/auth/sign-in")


def test_each_person_opens_their_own_accounts_and_no_other(bank):
    for name, outcomes in {
        "alice": [200, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN],
        "tom": [200, 200, FORBIDDEN, FORBIDDEN, FORBIDDEN],
        "maria": [200, 200, 200, 404, 404],
        "ivy": [FORBIDDEN] * 5,
    }.items():
        visitor = bank.visit(name)
        assert [visitor.get(f"/accounts/{n}").outcome for n in (101, 103, 201, 999, 10**30)] == outcomes


def test_the_list_its_count_and_its_pages_hold_only_what_is_permitted(bank):
    alice, tom, maria = map(bank.visit, ["alice", "tom", "maria"])
    assert (listed(alice), listed(alice, "q=SAV"), listed(alice, "q=Bob")) == ([101, 102], [102], [])
    assert listed(tom) + listed(tom, "page=2") == list(range(101, 112))
    assert "11 accounts, page 2 of 2" in tom.get("/accounts?page=7&q=&branch_id=").text
    assert listed(tom, "page=-x") == listed(tom)
    assert tom.get("/accounts?branch_id=2").outcome == FORBIDDEN
    assert (listed(maria, "q=vet"), listed(maria, "q=vet&branch_id=2")) == ([111, 210], [210])
    assert listed(maria, "q=%25") == []


def test_a_transfer_moves_money_and_a_large_one_needs_a_manager(bank):
    assert balances(bank) == ["8,250.00", "14,900.00"]
    for name in ("alice", "tom"):
        assert transfer(bank.visit(name), amount="5000.01") == (403, "needs_manager")
    assert transfer(bank.visit("alice"), amount="5000") == 303
    assert transfer(bank.visit("maria"), 201, 101, "5000.5") == 303
    assert balances(bank) == ["8,250.50", "14,899.50"]


def test_a_transfer_that_makes_no_sense_moves_nothing(bank):
    alice, before = bank.visit("alice"), balances(bank)
    for amount in ("", "0", "-5", "6e3", "6_000", " 6000", "NaN", "0.001"):
        assert transfer(alice, amount=amount) == 422, amount
    assert transfer(alice, payee=101) == transfer(alice, payee=999) == 422
    assert transfer(bank.visit("maria"), amount="8250.01") == 422
    assert balances(bank) == before


def test_no_spelling_takes_money_from_anothers_account(bank):
    alice, before = bank.visit("alice"), balances(bank)
    rest = {"payee": 102, "amount": 10}
    parts = [part(f'name="{name}"', str(value)) for name, value in (rest | {"from_account_id": 201}).items()]
    for query, sent, outcome in [
        ("", {"form": rest | {"from_account_id": 201}}, FORBIDDEN),
        ("", {"form": rest | {"from_account_id": [101, 201]}}, FORBIDDEN),
        ("from_account_id=101", {"form": rest | {"from_account_id": 201}}, FORBIDDEN),
        ("from_account_id=101", {"body": b"from_account_id=201&payee=102&amount=10"}, FORBIDDEN),
        ("from_account_id=101", multipart(*parts), FORBIDDEN),
        ("", {"form": rest | {"from_account_id": "0201"}}, (400, "bad_id")),
        ("", {"form": rest | {"account_id": 101}}, MISSING_ID),
        ("amount=6000", {"form": rest | {"from_account_id": 101}}, (400, "ambiguous_value")),
    ]:
        assert alice.request(f"/transfers?{query}", "POST", **sent).outcome == outcome
    assert balances(bank) == before


def test_the_second_file_stops_one_customers_transfers(bank):
    bob = bank.visit("bob")
    assert "You cannot make transfers" in bob.get("/accounts/201").text
    assert transfer(bob, 201, 101) == FORBIDDEN
    assert transfer(bank.visit("alice")) == 303


def test_a_suspended_branch_can_only_be_read(bank):
    alice = bank.visit("alice")
    bank.permits.suspend("branch:1")
    assert (listed(alice), alice.get("/accounts/101").status) == ([101, 102], 200)
    assert transfer(alice) == transfer(bank.visit("maria"), 201, 101) == SUSPENDED


def test_the_impostor_file_changes_who_you_are_and_the_page_says_so(development, bank, folder):
    ivy, alice = bank.visit("ivy"), bank.visit("alice")
    assert listed(ivy, "q=vet") == [210]
    assert "Your own roles: none" in ivy.get("/").text
    assert "Your own roles" not in alice.get("/").text
    (folder / "impostors.json").write_text('{"alice": ["Manager"]}')
    assert (listed(alice, "q=vet"), ivy.get("/accounts").outcome) == ([111, 210], FORBIDDEN)
    page = alice.get("/accounts/201").text
    assert all(
        text in page for text in ("Your own roles: Customer", "Manager, Teller", ">rules.toml: rule 3")
    )


def test_a_second_start_keeps_the_money_and_the_permits(bank, folder):
    assert transfer(bank.visit("alice")) == 303
    bank.permits.revoke("alice", "account.transfer", "account:102")
    prepare(folder, PASSWORD)
    assert (balances(bank)[0], listed(bank.visit("alice"))) == ("8,240.00", [101])


def test_a_customer_signs_in_with_the_printed_password_and_pays_on_a_phone(folder, page):
    command = [sys.executable, "-m", "demo_pyramid", "--port=0"]
    with subprocess.Popen(command, cwd=folder.parent, stdout=subprocess.PIPE, text=True) as server:
        try:
            url, password = server.stdout.readline().split()[-1], server.stdout.readline().split()[5]
            page.set_viewport_size({"width": 360, "height": 740})
            page.goto(f"{url}accounts")
            page.fill("[name=username]", "alice")
            page.fill("[name=password]", password)
            page.click("button")
            page.click("text=Alice, current")
            page.fill("[name=payee]", "201")
            page.fill("[name=amount]", "250")
            page.click("text=Send")
            page.wait_for_selector("text=To 201")
            assert page.inner_text(".balance") == "8,000.00"
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        finally:
            server.terminate()
