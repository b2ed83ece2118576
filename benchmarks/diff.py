"""How long ``wsgisec diff`` and ``wsgisec matrix`` take on 1,000 rules and 50 roles.

Run it with ``python -m benchmarks.diff``. Each figure is a whole command, start-up included.
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROLES = [f"R{number}" for number in range(50)]
RULES = 1000

Keys = dict[str, object]


def generated_rules() -> list[Keys]:
    """Twenty areas with resources, records and actions beneath them, up to four segments deep."""
    chance = random.Random(1)

    def some(count: int) -> list[str]:
        return [f"role:{role}" for role in chance.sample(ROLES, count)]

    rules: list[Keys] = [{"path": "/", "require": "authenticated"}]
    rules += [{"path": f"/area{number}", "require": some(30 if number == 0 else 8)} for number in range(20)]
    while len(rules) < RULES:
        area = f"/area{chance.randrange(20)}"
        path = f"{area}/things{len(rules)}"
        rules += [
            {"path": path, "require": some(5)},
            {"path": path, "methods": ["POST"], "deny": some(2)},
            {"path": f"{path}/{{id:int}}", "methods": ["PUT", "DELETE"], "require": some(3)},
            {"path": f"{path}/{{id:int}}/export", "allow": some(2), "overrides": [area, path]},
            {"path": f"{path}/help/**", "public": True},
        ]
    return rules[:RULES]


def written(path: Path, rules: list[Keys], step: int = 5) -> str:
    """Each role includes the one ``step`` further on."""
    lines = []
    for number, role in enumerate(ROLES):
        lines += [
            f"[roles.{role}]",
            f"includes = {json.dumps(ROLES[number + step :][:1] if number % 2 else [])}",
        ]
    for rule in rules:
        lines += ["[[rule]]", *(f"{key} = {json.dumps(value)}" for key, value in rule.items())]
    path.write_text("\n".join(lines))
    return str(path)


def timed(label: str, status: int, *arguments: str) -> None:
    cpu, start = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime, time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "wsgisec", *arguments], capture_output=True, text=True)
    elapsed, cpu = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - cpu
    if done.returncode != status:
        sys.exit(f"{label}: exit status {done.returncode}\n{done.stderr}")
    print(f"{label:32}{cpu:6.1f} s CPU{elapsed:6.1f} s elapsed{len(done.stdout.splitlines()):7} lines")


def main() -> None:
    rules = generated_rules()
    with tempfile.TemporaryDirectory() as name:
        old, new = written(Path(name, "old.toml"), rules), Path(name, "new.toml")
        timed("diff, reordered", 0, "diff", old, written(new, rules[::-1]))
        timed("diff, one rule removed", 1, "diff", old, written(new, rules[:22] + rules[23:]))
        barred: Keys = {"path": "/", "deny": "role:R0"}
        timed("diff, a deny added at the root", 0, "diff", old, written(new, [*rules, barred]))
        timed("diff, all includes changed", 1, "diff", old, written(new, rules, step=7))
        timed("matrix", 0, "matrix", "--config", old, "--format", "csv")


if __name__ == "__main__":
    main()
