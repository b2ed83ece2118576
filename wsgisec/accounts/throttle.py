"""Slowing down guesses at passwords and codes, per account and per address."""

from __future__ import annotations

import hashlib
import ipaddress
import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, Protocol

from wsgisec.errors import ConfigError
from wsgisec.refusal import Refused

FAILURES = 10
WINDOW_SECONDS = 15 * 60
#: How long an address stays known after a sign-in from it.
KNOWN_SECONDS = 30 * 24 * 3600


class Count(NamedTuple):
    hits: int
    expires: float


class Counters(Protocol):
    def read(self, keys: Collection[str], now: float) -> Mapping[str, Count]:
        """The counters that have not expired."""

    def add(self, key: str, now: float, seconds: float) -> Count:
        """Add one, atomically. A counter that is new or has expired then lasts for ``seconds``."""


class Throttle:
    """An account and an address each get so many failures per window.

    Where the owner has signed in before, that account at that address has a count of its own
    instead. So a stranger's guesses do not lock the owner out, nor do a neighbour's.
    """

    def __init__(
        self,
        counters: Counters,
        failures: int = FAILURES,
        seconds: float = WINDOW_SECONDS,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if failures < 1 or seconds <= 0:
            raise ConfigError("the throttle's failures and window must be above zero")
        self._counters = counters
        self._failures = failures
        self._seconds = seconds
        self._clock = clock

    def attempt(self, kind: str, account: str, address: str | None, verify: Callable[[], bool]) -> bool:
        """The verdict of ``verify``, or 429 in its place.

        Nothing is locked while it runs. Guesses made in parallel may all be verified, but the count
        is atomic, and those beyond the limit are not told the result.
        """
        known, budgets = self._budgets(kind, account, address)
        if not verify():
            self._spend(budgets)
            return False
        self._check(self._counters.read(budgets, self._clock()).values(), self._failures)
        if known:
            self._counters.add(known, self._clock(), KNOWN_SECONDS)
        return True

    def check(self, kind: str, account: str, address: str | None) -> None:
        """429 if there is no try left. For a password that is known to be right without hashing."""
        self._budgets(kind, account, address)

    def spend(self, kind: str, account: str, address: str | None) -> None:
        """Count a request that is limited whatever comes of it."""
        self._spend(self._budgets(kind, account, address)[1])

    def trust(self, kind: str, account: str, address: str | None) -> None:
        """The owner has proved by other means that this address is theirs."""
        if place := _neighbourhood(address):
            self._counters.add(_key(kind, "known", account, place), self._clock(), KNOWN_SECONDS)

    def _budgets(self, kind: str, account: str, address: str | None) -> tuple[str | None, list[str]]:
        """The mark to set if this address is not yet known, and the counters that apply."""
        place = _neighbourhood(address)
        known, own = _key(kind, "known", account, place), _key(kind, "own", account, place)
        # Callers of unknown address are not one caller, so they share no counter but the account's.
        shared = [_key(kind, "account", account), *([_key(kind, "address", place)] if place else [])]
        counts = self._counters.read([known, own, *shared], self._clock())
        budgets = [own] if known in counts else shared
        self._check([counts[key] for key in budgets if key in counts], self._failures)
        return None if known in counts or not place else known, budgets

    def _spend(self, budgets: list[str]) -> None:
        counts = [self._counters.add(key, self._clock(), self._seconds) for key in budgets]
        self._check(counts, self._failures + 1)

    def _check(self, counts: Collection[Count], limit: int) -> None:
        if ends := [count.expires for count in counts if count.hits >= limit]:
            wait = max(1, math.ceil(max(ends) - self._clock()))
            message = f"Too many tries. Try again in {math.ceil(wait / 60)} min."
            raise Refused("throttled", message, headers=[("Retry-After", str(wait))])


class MemoryCounters:
    """For one process. When full it forgets those with the fewest hits, so a flood frees nobody."""

    def __init__(self, size: int = 50_000) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._counts: dict[str, Count] = {}

    def read(self, keys: Collection[str], now: float) -> Mapping[str, Count]:
        return {key: count for key in keys if (count := self._counts.get(key)) and count.expires > now}

    def add(self, key: str, now: float, seconds: float) -> Count:
        with self._lock:
            if len(self._counts) >= self._size:
                live = [item for item in self._counts.items() if item[1].expires > now]
                self._counts = dict(sorted(live, key=lambda item: item[1])[-self._size // 2 :])
            hits, expires = self.read([key], now).get(key, (0, now + seconds))
            count = self._counts[key] = Count(hits + 1, expires)
            return count


def _key(*parts: str) -> str:
    """Hashed, because a name of any length can be tried, and people type passwords into that field."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _neighbourhood(address: str | None) -> str:
    """Whoever has one IPv6 address has its whole /64."""
    if address and ":" in address:
        return str(ipaddress.IPv6Network((address, 64), strict=False))
    return address or ""
