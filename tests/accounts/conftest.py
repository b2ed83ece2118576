import pytest

from tests.support.site import Clock, Site
from wsgisec.accounts import passwords


@pytest.fixture
def site_at(cheap_hashes):
    """Makes a ``Site`` on a database of the test's own choosing, with the real clock."""
    sites = []

    def make(url, **config):
        sites.append(Site(url, Clock(), **config))
        return sites[-1]

    yield make
    for site in sites:
        site.accounts.store.close()


@pytest.fixture
def empty_url(database_url, request):
    """A database without any tables, of each kind in turn."""
    is_sqlite = database_url.startswith("sqlite")
    return database_url if is_sqlite else request.getfixturevalue("postgres").new_database()


@pytest.fixture
def verified(monkeypatch):
    """The stored hash of each verification so far."""
    hashes, verify = [], passwords.verify_password

    def counting(password, stored):
        hashes.append(stored)
        return verify(password, stored)

    monkeypatch.setattr(passwords, "verify_password", counting)
    return hashes
