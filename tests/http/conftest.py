import gc
import warnings

import pytest


@pytest.fixture
def frameworks_may_leak():
    """WebOb and Bottle leave their temporary files for the collector to close."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)
        yield
        gc.collect()
