"""The CPU time that security adds to one request: ours and the peers', in interleaved rounds of one run.

python -m benchmarks.cost PYTHON_OF_THE_PEERS [ROUNDS]
"""

import json
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack

from tests.support import postgres

STANDARD, DECISION = "wsgisec, sessions in SQLite", "wsgisec, decision alone"
OURS = {
    STANDARD: "sessions",
    "wsgisec, 10 rules": "ten_rules",
    "wsgisec, 10,000 rules": "ten_thousand_rules",
    DECISION: "decision",
    "wsgisec, API keys": "api_keys",
    "wsgisec, 10 KB JSON post": "json_post",
    "wsgisec, with the session's write": "sessions_with_write",
}
PEERS = {
    "Flask-Login": "flask_login",
    "repoze.who": "repoze_who",
    "Flask-Security": "flask_security",
    "Django auth": "django_auth",
    "PyCasbin": "casbin_decision",
}
#: Ours, what it is compared with, the ratio that it must not exceed, and the ratio aimed for.
TARGETS = [
    (STANDARD, "Flask-Login", 1 / 2, 1 / 5),
    (STANDARD, "repoze.who", 1 / 2, 1 / 5),
    (STANDARD, "Flask-Security", 1 / 15, 1 / 40),
    (STANDARD, "Django auth", 1 / 20, 1 / 50),
    (DECISION, "PyCasbin", 1 / 300, 1 / 1000),
    ("wsgisec, 10,000 rules", "wsgisec, 10 rules", 1.2, 1.05),
]

Rounds = dict[str, list[list[float]]]


def measure(peers_python: str, rounds: int) -> Rounds:
    commands = {name: [sys.executable, f"benchmarks.ours:{make}"] for name, make in OURS.items()}
    commands |= {name: [peers_python, f"benchmarks.peers:{make}"] for name, make in PEERS.items()}
    with ExitStack() as stack:
        env = dict(os.environ)
        if postgres.programs():
            env["BENCHMARK_DATABASE"] = stack.enter_context(postgres.Postgres()).new_database()
            commands["wsgisec, sessions in PostgreSQL"] = [sys.executable, "benchmarks.ours:postgresql"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": env}
        workers = {
            name: stack.enter_context(subprocess.Popen([python, "-m", "benchmarks.worker", make], **pipes))
            for name, (python, make) in commands.items()
        }
        for name, worker in workers.items():
            assert worker.stdout.readline() == "ready\n", f"{name} did not start"
        timings: Rounds = {name: [] for name in workers}
        for _ in range(rounds):
            for name, worker in workers.items():
                print(file=worker.stdin, flush=True)
                timings[name].append(json.loads(worker.stdout.readline()))
    return timings


def import_milliseconds(statement: str) -> float:
    code = f"import time; start = time.process_time(); {statement}; print(time.process_time() - start)"
    return 1000 * statistics.median(
        float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(7)
    )


def fraction(ratio: float) -> str:
    return f"1/{1 / ratio:.{1 if ratio > 0.1 else 0}f}" if 0 < ratio <= 0.5 else f"{ratio:.2f}"


def main(peers_python: str, rounds: str = "40") -> None:
    timings = measure(peers_python, int(rounds))
    cost = {name: statistics.median(cpu for cpu, _ in found) for name, found in timings.items()}
    print(f"{'Added to a request, µs':36} {'CPU':>8} {'quartiles':>17} {'elapsed':>9}")
    for name, found in timings.items():
        low, _, high = statistics.quantiles(cpu for cpu, _ in found)
        elapsed = statistics.median(elapsed for _, elapsed in found)
        print(f"{name:36} {cost[name]:8.1f} {low:8.1f} {high:8.1f} {elapsed:9.1f}")
    print(f"\n{'Ours against':20} {'ratio':>8} {'at most':>14} {'aim':>14}")
    for ours, theirs, bound, aim in TARGETS:
        ratio = cost[ours] / cost[theirs]
        verdicts = (f"{fraction(goal)} {'met' if ratio <= goal else 'MISSED'}" for goal in (bound, aim))
        print(f"{theirs:20} {fraction(ratio):>8}", *(f"{verdict:>14}" for verdict in verdicts))
    print()
    for statement in ("import flask", "import wsgisec", "from wsgisec.accounts import Accounts"):
        print(f"{statement:40} {import_milliseconds(statement):5.0f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
