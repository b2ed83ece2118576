"""Names that need an extra are imported when first used, so that the rest works without it."""

from __future__ import annotations

import importlib
from collections.abc import Callable

from wsgisec.errors import needs_extra


def lazy_names(package: str, **homes: tuple[str, str]) -> Callable[[str], object]:
    """A package's ``__getattr__``. ``homes`` gives each name's module, and the extra that it needs."""

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, extra = homes[name]
        with needs_extra(extra):
            return getattr(importlib.import_module(f"{package}.{module}"), name)

    return find
