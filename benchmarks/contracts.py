#!/usr/bin/env python3
"""Proves the same ACSL contracts with iotsv and with Frama-C's WP.

Usage: benchmarks/contracts.py IOTSV [SOURCE]...

Without sources, it takes the fixtures and the packet example. Needs frama-c, why3 and z3, after `why3 config detect`.
WP has 10 s for each goal. Times are processor time. The two tools count differently: iotsv clauses, and WP goals.
Exits with 1 if WP proves all of a program and iotsv does not, or is slower at it.
"""
import json
import re
import resource
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WP = ["frama-c", "-wp", "-wp-rte", "-wp-prover", "z3", "-wp-timeout", "10", "-wp-par", "2", "-wp-cache", "none"]


def measure(command: list[str]) -> tuple[str, float]:
    """A command's output and its seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return output, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compare(iotsv: str, sources: list[str]) -> bool:
    """Prints a row, and says whether iotsv has kept up."""
    output, ours = measure([iotsv, "prove", *sources, "--contracts", "--format", "json"])
    verdicts = [clause["verdict"] for clause in json.loads(output or "{}").get("clauses", [])]
    proved, clauses = verdicts.count("proved"), len(verdicts) - verdicts.count("assumed")
    output, theirs = measure([*WP, *sources])
    goals = re.search(r"Proved goals: +(\d+) / (\d+)", output)
    found = f"{goals[1]} of {goals[2]}" if goals else "an error"
    name = "/".join(Path(sources[-1]).parts[-2:])
    print(f"| {name} | {proved} of {clauses} | {ours:.2f} s | {found} | {theirs:.1f} s |", flush=True)
    return not goals or goals[1] != goals[2] or (0 < proved == clauses and ours < theirs)


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    programs = [[source] for source in sys.argv[2:]]
    if not programs:
        programs = [[str(path)] for path in sorted(ROOT.glob("fixtures/contracts/*.c"))]
        programs.append([str(path) for path in sorted(ROOT.glob("examples/packet/*.c"))])
    print("| Program | iotsv, clauses | Time | WP, goals | Time |\n|---|---|---|---|---|")
    results = [compare(sys.argv[1], sources) for sources in programs]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
