"""Finding the code that configuration names as ``module:function``."""

from __future__ import annotations

import importlib
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wsgisec.errors import ConfigError


def resolve(reference: str | Callable[..., Any]) -> Callable[..., Any]:
    if callable(reference):
        return reference
    if not isinstance(reference, str) or not all(reference.partition(":")):
        raise ConfigError(f'{reference!r} does not name a function; write "module:function"')
    try:
        found: object = pkgutil.resolve_name(reference.strip())
    except ConfigError:
        raise
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(f'cannot load "{reference}": {error}') from error
    if not callable(found):
        raise ConfigError(f'"{reference}" is not a function')
    return found


def name_of(function: object) -> str:
    name = getattr(function, "__qualname__", type(function).__qualname__)
    return f"{getattr(function, '__module__', '')}:{name}"


@contextmanager
def searching(folder: Path) -> Iterator[None]:
    """Look for modules in ``folder`` first."""
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
