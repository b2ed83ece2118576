import pytest

from tests.frameworks.sites import SITES, recording, wrapped_from_outside


@pytest.fixture(params=SITES)
def site(request):
    return SITES[request.param]


@pytest.fixture(params=["own pipeline", "wrapped from outside"])
def protected(request, site):
    return site if request.param == "own pipeline" else wrapped_from_outside(site)


@pytest.fixture
def calls():
    return []


@pytest.fixture
def view(calls):
    """Makes a view that adds its name to ``calls``."""
    return lambda name: recording(calls, name)
