import pytest

from wsgisec.accounts.account import AccountError


def test_each_change_is_audited_and_a_repeat_changes_nothing(site, audit):
    permits = site.accounts.permits
    assert [permits.grant("Carol", "read", "branch:3") for _ in range(2)] == [True, False]
    assert [permits.revoke("carol", "read", "branch:3") for _ in range(2)] == [True, False]
    assert [permits.suspend("branch:3") for _ in range(2)] == [True, False]
    assert [permits.resume("branch:3") for _ in range(2)] == [True, False]
    events = [entry["event"] for entry in audit()]
    assert events == ["permit_granted", "permit_revoked", "entity_suspended", "entity_resumed"]


def test_revoking_takes_exactly_that_permit(site):
    permits = site.accounts.permits
    for held in (("carol", "read"), ("carol", "read", "a:1"), ("dave", "read")):
        permits.grant(*held)
    permits.revoke("carol", "read")
    assert permits.list() == [("carol", ("read", "a:1")), ("dave", ("read", None))]
    assert permits.list("DAVE") == [("dave", ("read", None))]


def test_an_id_stays_text(site):
    permits, odd = site.accounts.permits, "doc:é'\"%_\\,{a}:"
    permits.grant("carol", "read", odd)
    permits.suspend(odd)
    asked = [odd, "doc:%", "doc:\x00", "doc:\ud800"]
    assert permits.granted(["carol"], ["read"], asked) == permits.suspended(asked) == {odd}
    assert permits.granted(["carol"], ["read"], []) == permits.suspended([]) == set()


def test_what_is_no_permit_is_not_stored(site):
    permits = site.accounts.permits
    for entity in ("", "branch", "branch:", ":3", "branch: 3", "branch:3\x00"):
        with pytest.raises(AccountError, match="TYPE:ID"):
            permits.grant("carol", "read", entity)
    with pytest.raises(AccountError, match="one word"):
        permits.grant("carol", "read branch:3")
    assert permits.list() == []
