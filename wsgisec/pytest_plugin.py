"""The ``act_as`` fixture, which pytest finds by itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from wsgisec.testing import acting_as


@pytest.fixture
def act_as() -> Iterator[Callable[..., None]]:
    """``act_as("alice", roles=["Manager"])`` makes that the caller for the rest of the test."""
    with ExitStack() as stack:

        def switch(*arguments: Any, **options: Any) -> None:
            stack.enter_context(acting_as(*arguments, **options))

        yield switch
