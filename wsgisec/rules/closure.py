"""Following ``includes`` and ``implies`` to their ends."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from wsgisec.errors import ConfigError


def closure(key: str, edges: Mapping[str, Collection[str]]) -> dict[str, frozenset[str]]:
    """For each name, itself and all that it leads to."""
    try:
        leaves_first = list(TopologicalSorter(edges).static_order())
    except CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise ConfigError(f'"{key}" forms a cycle: {cycle}; remove one of these steps') from None
    reached: dict[str, frozenset[str]] = {}
    for name in leaves_first:
        reached[name] = frozenset({name}).union(*(reached[next_name] for next_name in edges.get(name, ())))
    return reached
