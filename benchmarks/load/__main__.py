"""Each scenario is bounded in requests, and fails at the first wrong answer. It needs Linux."""

import logging
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from benchmarks.load.client import Client
from benchmarks.load.site import WORKERS, Site
from tests.support.postgres import Postgres

SHORT = "--short" in sys.argv
USERS, REQUESTS, FAULTY_REQUESTS = (24, 2_400, 800) if SHORT else (200, 100_000, 4_000)
THREADS = 8
#: From the first quarter of a run to its end, over all workers.
MOST_GROWTH_MB = 8

GUNICORN = [f"--workers={WORKERS}", "--threads=4", "--keep-alive=60"]
SERVERS = {
    "gunicorn": ("gunicorn", GUNICORN),
    "gunicorn --preload": ("gunicorn", [*GUNICORN, "--preload"]),
    "waitress": ("waitress", ["--threads=8"]),
}


@contextmanager
def scenario(
    title: str, server: str, url: str = "sqlite:///accounts.db"
) -> Iterator[tuple[Site, list[Client]]]:
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder), url, USERS)
        clients = [Client(site, site.names[seed::THREADS], seed) for seed in range(THREADS)]
        print(f"{title}, {server}, {url.partition(':')[0]}", flush=True)
        with site.served(*SERVERS[server]):
            yield site, clients
            for client in clients:
                client.check_nothing_is_lost()
    print("   ", ", ".join(f"{count:,} {what}" for what, count in sorted(total(clients).items())), flush=True)


def total(clients: list[Client]) -> Counter[str]:
    return sum((client.tally.copy() for client in clients), Counter())


def drive(clients: list[Client], requests: int, fault: Callable[[], None] | None = None) -> None:
    with ThreadPoolExecutor(THREADS) as pool:
        runs = [pool.submit(client.run, requests // THREADS, faulty=fault is not None) for client in clients]
        if fault:
            fault()
        for run in runs:
            run.result()


def steady(server: str, *url: str) -> None:
    with scenario("Load", server, *url) as (site, clients):
        drive(clients, REQUESTS // 4)
        before = site.megabytes()
        drive(clients, REQUESTS * 3 // 4)
        after = site.megabytes()
        print(f"    memory {before:.1f} MB after a quarter, {after:.1f} MB at the end")
        assert SHORT or after - before < MOST_GROWTH_MB, "memory grew"  # a short run is all warm-up


def disturbed(title: str, begin: Callable[[Site], None], end: Callable[[Site], None], *url: str) -> None:
    """The fault begins among writes, lasts for a round of its own, and must leave no trace."""
    with scenario(title, "gunicorn", *url) as (site, clients):
        drive(clients, FAULTY_REQUESTS // 4)
        so_far = total(clients)["revocations"]

        def among_writes() -> None:
            deadline = time.monotonic() + 30
            while total(clients)["revocations"] < so_far + 10 and time.monotonic() < deadline:
                time.sleep(0.005)
            begin(site)

        drive(clients, FAULTY_REQUESTS, among_writes)
        drive(clients, FAULTY_REQUESTS // 4, lambda: None)
        end(site)
        assert total(clients)["unanswered"], "the fault hit no request, so nothing was shown"
        drive(clients, FAULTY_REQUESTS // 4)


def main() -> None:
    logging.disable(logging.ERROR)  # our own connections to the store see the faults too
    with Postgres(durable=True) as postgres:
        for server in SERVERS:
            steady(server)
        steady("gunicorn --preload", postgres.new_database())
        disturbed("Workers killed", Site.kill_workers, Site.await_workers)
        disturbed(
            "Store unwritable", lambda site: site.allow_writes(False), lambda site: site.allow_writes(True)
        )
        disturbed(
            "Database restarted",
            lambda _: postgres.stop(),
            lambda _: postgres.start(),
            postgres.new_database(),
        )
    print("No wrong identity, no access after revocation, no 500, nothing acknowledged lost.")


main()
