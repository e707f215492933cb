#!/usr/bin/env python3
"""Times safety proofs, and compares the search with ABC's pdr on the exported problems.

Usage: benchmarks/safety.py [IOTSV] [--quick] [KIND]...

The kinds are junction, network-60, network-600, ladder-1000, ladder-10000 and chart-200, or the part before the dash.
Needs berkeley-abc. Times are processor time, except that of the search, which iotsv reports by the clock.
pdr may take 20 s longer than the whole iotsv command, or with --quick just over half as long. Exits with 1 if iotsv
does not decide a problem, or the two tools disagree.
"""
import json
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import charts

ROOT = Path(__file__).resolve().parent.parent
KINDS = ["junction", "network-60", "network-600", "ladder-1000", "ladder-10000", "chart-200"]
LIMIT = 1800
RUNS = 256


def measure(*command: object) -> tuple[str, float, int]:
    """A command's output, its seconds, and its peak memory in MiB."""
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, _, usage = os.wait4(process.pid, 0)
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024


def histories(rungs: list[list[str]], inputs: int, rng: random.Random) -> list[int]:
    """Each coil's values in random runs, as RUNS bits for each of 60 cycles."""
    code = [compile(" | ".join(rung).replace("&&", "&").replace("!", "~").replace("in[", "on["), "", "eval") for rung in rungs]
    coil = history = [0] * len(rungs)
    for cycle in range(60):
        names = {"coil": coil, "on": [rng.getrandbits(RUNS) for _ in range(inputs)]}
        coil = [eval(rung, names) & (1 << RUNS) - 1 for rung in code]
        history = [past | now << cycle * RUNS for past, now in zip(history, coil)]
    return history


def ladder(size: int) -> tuple[str, list[str]]:
    """A relay table in which each coil has three branches of two to five contacts, and properties of it."""
    rng = random.Random(size)
    contacts = [f"in[{n}]" for n in range(size // 5)]
    coils = [f"coil[{n}]" for n in range(size)]

    def branch() -> str:
        relays = [rng.choice(contacts if rng.randrange(5) == 0 else coils) for _ in range(rng.randrange(2, 6))]
        return " && ".join(rng.choice(["", "!"]) + relay for relay in relays)

    rungs = [[branch() for _ in range(3)] for _ in coils]
    source = [f"_Bool in[{len(contacts)}], coil[{size}], fresh[{size}];", "void step(void) {"]
    source += [f"    fresh[{n}] = ({') || ('.join(rung)});" for n, rung in enumerate(rungs)]
    source += [f"    for (int n = 0; n < {size}; n++) coil[n] = fresh[n];", "}", ""]
    # One that an equation implies, three at random, and four that random runs never violate.
    properties = [f"!({rungs[0][0]}) || next(coil[0])"]
    properties += ["!({} && {}) || !next({})".format(*rng.sample(coils, 3)) for _ in range(3)]
    history = histories(rungs, len(contacts), rng)
    while len(properties) < 8:
        a, b = rng.sample(range(size), 2)
        if history[a] and history[b] and not history[a] & history[b] >> RUNS:
            properties.append(f"!coil[{a}] || !next(coil[{b}])")
    return "\n".join(source), properties


def problems(folder: Path, kind: str) -> Iterator[tuple[str, list[object]]]:
    family, _, size = kind.partition("-")
    if family == "junction":
        yield "junction, 6 routes", [ROOT / "fixtures/railway/junction.toml"]
    elif family == "network":
        network = folder / "network.toml"
        network.write_text(measure(sys.executable, ROOT / "fixtures/railway/generate.py", size)[0])
        yield f"network, {size} routes", [network]
    elif family == "ladder":
        source, properties = ladder(int(size))
        (folder / "ladder.c").write_text(source)
        for expression in properties:
            options = ["--function", "step", "--input", "in", "--always", expression]
            yield f"{kind}: {expression}", [folder / "ladder.c", *options]
    else:
        for faulty in (False, True):
            chart, source = charts.chart(int(size), faulty)
            (folder / "chart.mmd").write_text(chart)
            (folder / "node.c").write_text(source)
            options = ["--function", "step", "--init", "reset", "--input", "in", "--flowchart"]
            yield f"chart, {size} states" + ", with a fault" * faulty, [folder / "node.c", *options, folder / "chart.mmd"]


def main() -> int:
    words = [word for word in sys.argv[1:] if word != "--quick"]
    chosen = {word: [kind for kind in KINDS if word in (kind, kind.partition("-")[0])] for word in words}
    kinds = [kind for some in chosen.values() for kind in some] or KINDS
    iotsv = next((word for word, some in chosen.items() if not some), ROOT / "target/release/iotsv")
    failed = False
    print(f"{'verdict':8} {'whole s':>8} {'MiB':>5} {'search s':>9} {'pdr s':>8} {'ratio':>6}  problem")
    with tempfile.TemporaryDirectory() as name:
        aiger = Path(name) / "problem.aig"
        options = ["--emit-aiger", aiger, "--format", "json", "--timeout", LIMIT]
        for title, arguments in (problem for kind in kinds for problem in problems(Path(name), kind)):
            output, whole, memory = measure(iotsv, "prove", *arguments, *options)
            report = json.loads(output)
            allowed = 1 + int(whole / 2) if "--quick" in sys.argv else 20 + int(whole)
            output, pdr, _ = measure("prlimit", f"--cpu={allowed}", "berkeley-abc", "-c", f"read {aiger}; pdr")
            theirs = "safe" if "Property proved" in output else "unsafe" if "was asserted" in output else "unknown"
            verdict, search = report["verdict"], report["search_seconds"]
            remark = "" if theirs == verdict else f"  (pdr: {theirs})"
            failed |= verdict == "unknown" or theirs not in (verdict, "unknown")
            figures = f"{whole:8.2f} {memory:5} {search:9.2f} {pdr:8.2f} {whole / pdr:6.2f}"
            print(f"{verdict:8} {figures}  {title}{remark}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
