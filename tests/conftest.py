import logging
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import browser as browsers
from tests.support import postgres as postgresql
from tests.support.wsgi import Echo

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def unavailable(what):
    (pytest.fail if os.environ.get("WSGISEC_TEST_EVERYTHING") else pytest.skip)(f"{what} is not installed")


@pytest.fixture(autouse=True)
def _no_mode(monkeypatch):
    monkeypatch.delenv("WSGISEC_ENV", raising=False)


@pytest.fixture
def development(_no_mode, monkeypatch):
    monkeypatch.setenv("WSGISEC_ENV", "development")


@pytest.fixture
def echo():
    return Echo()


@pytest.fixture
def audit(caplog):
    """A function that gives the audit entries so far, all or those of one event."""
    caplog.set_level(logging.INFO, "wsgisec.audit")

    def entries(event=None):
        found = [record.audit for record in caplog.records if record.name == "wsgisec.audit"]
        return [entry for entry in found if event in (None, entry["event"])]

    return entries


@pytest.fixture(scope="module")
def browser():
    if not browsers.executable():
        unavailable("Chromium")
    with browsers.chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        yield context.new_page()


@pytest.fixture(scope="session")
def postgres():
    if not postgresql.programs():
        unavailable("PostgreSQL")
    with postgresql.Postgres() as server:
        yield server
