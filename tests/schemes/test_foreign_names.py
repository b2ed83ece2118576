"""Only an issuer's token gives a name of the form ISSUER#NAME."""

import pytest
from werkzeug.test import Client

from tests.schemes.issuing import SECRET, TRUST, bearer, token
from tests.support.site import PASSWORD, SIGNED_IN
from tests.support.wsgi import basic, call, person
from wsgisec.testing import acting_as

PARTNER = TRUST | {"issuer": "partner", "algorithms": ["HS256"], "secret": SECRET}
RULES = [
    SIGNED_IN,
    {"path": "/open", "public": True},
    {"path": "/billing", "require": "user:partner#billing"},
]
OWN = {"type": "function", "function": lambda context: context.environ.get("test.caller")}
WAYS = {
    "remote_user": lambda name, now: {"user": name},
    "function": lambda name, now: {"environ": {"test.caller": person(name)}},
    "basic": lambda name, now: {"headers": basic(name, PASSWORD)},
    "local_users": lambda name, now: {"headers": bearer(token(iss="staff", sub=name, now=now))},
}

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def site(make_site):
    staff = PARTNER | {"issuer": "staff", "local_users": True}
    schemes = [PARTNER, staff, {"type": "basic"}, {"type": "remote_user"}, OWN]
    rules = [*RULES, {"path": "/export", "permission": "export"}]
    return make_site(scheme=schemes, rule=rules, default_domain="CORP")


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("name", ["partner#billing", "CORP\\Partner#Billing", "partner#billing@corp"])
def test_no_other_credential_passes_for_an_issuers_subject(site, way, name, audit):
    site.add(name)
    request = way(name, site.clock.now)
    assert call(site.app, "/billing", **request).outcome == (401, "bad_credentials")
    assert not site.echo.calls
    assert audit("refused")[0]["user"] is None
    assert call(site.app, "/open", **request).json["remote_user"] is None


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("name", ["bob#EXT#@example.com", "partner"])
def test_other_names_are_left_alone(site, way, name):
    site.add(name)
    assert call(site.app, **way(name, site.clock.now)).json["name"] == name


def test_the_subject_has_what_is_granted_to_that_name(site):
    headers = bearer(token(iss="partner", sub="billing", now=site.clock.now))
    assert call(site.app, "/billing", headers=headers).outcome == 200
    site.accounts.permits.grant("billing", "export")
    assert call(site.app, "/export", headers=headers).outcome == (403, "forbidden")
    site.accounts.permits.grant("partner#billing", "export")
    assert call(site.app, "/export", headers=headers).outcome == 200


def test_a_test_can_stand_in_for_the_subject(site):
    with acting_as("partner#billing"):
        assert Client(site.app).get("/billing").status_code == 200
