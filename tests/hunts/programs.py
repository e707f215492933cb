#!/usr/bin/env python3
"""Checks honest and changed builds of random programs, and judges the verdicts by running the builds."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from builds import must_run

from hunts import generator, hunt
from hunts.targets import contrast, finished

FUNCTIONS, STATEMENTS, CALLS = 3, 6, 64
# One seed in this many goes to csmith. It shares no factor with the number of toolchains.
CSMITH_EVERY = 4
CSMITH = (
    "csmith --concise --no-argc --no-packed-struct --max-funcs 2 --max-block-depth 2 --max-block-size 3 "
    "--max-expr-complexity 5 --max-array-dim 2 --max-array-len-per-dim 4"
)
# Honest builds that Debian 12's compilers get wrong in a way that the runner cannot see, each read in its disassembly.
MISCOMPILED = {
    376: "gcc writes a volatile counter once more after its loop",
    2304: "gcc for ARM drops the read of a volatile pointer whose value is unused",
}
# In place of csmith's own header: `main` becomes f0, and returns the checksum.
CSMITH_HEADER = """\
#include <float.h>
#include <limits.h>
#include <stdint.h>
float fabsf(float), ldexpf(float, int);
double fabs(double), ldexp(double, int);
#define STATIC static
#define FUNC_NAME(name) (safe_##name)
#define UNDEFINED(value) (value)
#define LOG_EXEC
#define LOG_INDEX
#include <safe_math.h>
#define main f0
#define printf(...) 0
#define crc32_gentab()
#define platform_main_begin() unsigned checksum = 0
#define transparent_crc(value, ...) checksum = 31 * checksum + (unsigned)(value) + (unsigned)((uint64_t)(value) >> 32)
#define platform_main_end(...) return checksum
"""


class Program(NamedTuple):
    text: str
    changed: str
    functions: list[str]
    calls: int
    variables: list[str]


def of_our_own(trial: hunt.Trial) -> Program:
    bodies = [generator.body(trial.random, STATEMENTS) for _ in range(FUNCTIONS)]
    changed = generator.program([generator.changed(trial.random, body) for body in bodies])
    functions = [f"f{number}" for number in range(FUNCTIONS)]
    return Program(generator.program(bodies), changed, functions, CALLS, generator.VARIABLES)


def of_csmith(trial: hunt.Trial) -> Program:
    """It is sure to be defined only for one call from start-up."""
    command = [*CSMITH.split(), "--seed", str(trial.seed)]
    text = subprocess.run(command, cwd=trial.folder, check=True, capture_output=True, text=True).stdout
    source, output = (
        trial.write("csmith.c", text.replace('#include "csmith.h"', CSMITH_HEADER)),
        trial.folder / "unit.i",
    )
    must_run(
        [*trial.target.toolchain.compiler.split(), "-w", "-E", "-P", "-I/usr/include/csmith", source, "-o", output]
    )
    text = output.read_text()
    first, end = text.find("{", text.rindex("func_1(void)")), text.rindex("int f0")
    changed = text[:first] + generator.with_another_token(trial.random, text[first:end]) + text[end:]
    return Program(text, changed, ["f0"], 1, [])


def work(trial: hunt.Trial) -> None:
    program = of_csmith(trial) if trial.seed % CSMITH_EVERY == 0 else of_our_own(trial)
    source, functions = trial.write("unit.i", program.text), program.functions
    honest = trial.build(source, "honest.elf")
    plain = honest if trial.level == "O0" else trial.build(source, "plain.elf", "O0")
    changed = trial.build(trial.write("changed.i", program.changed), "changed.elf")
    jobs = [it.job(name, program.calls, program.variables) for name in functions for it in (plain, honest, changed)]
    runs = trial.tools.run(trial.target, jobs)
    # Some programs of csmith never end, and so there is nothing to judge by.
    if not all(map(finished, runs[::3])):
        trial.counts["not run"] += 1
        return
    trial.counts["programs"] += 1

    answer = trial.check(honest.path, source, [])
    if answer.verdict == "refused":
        trial.report("false alarms", "the honest build is refused", answer)
    if answer.verdict == "different" and "different" not in answer.functions.values() and runs[::3] == runs[1::3]:
        trial.report("false alarms", "the initial image differs, and the build runs alike", answer)
    for name, expected, seen in zip(functions, runs[::3], runs[1::3], strict=True):
        verdict = answer.functions.get(name, "late")
        trial.counts.update(["functions", verdict])
        if verdict == "different" and trial.seed in MISCOMPILED:
            trial.counts["miscompiled"] += 1
        elif verdict == "different" and seen == expected:
            trial.report("false alarms", f"{name} runs as it does at -O0", answer, name)
        if verdict == "equivalent" and seen != expected:
            trial.accuse(f"{name}, against -O0: {contrast(expected, seen)}", answer, name)

    pairs = zip(functions, runs[::3], runs[2::3], strict=True)
    wrong = {name: contrast(old, new) for name, old, new in pairs if old != new}
    if wrong:
        answer = trial.check(changed.path, source, list(wrong))
        trial.counts["wrong builds"] += len(wrong)
        for name, how in wrong.items():
            trial.counts["shown"] += answer.functions.get(name) == "different"
            if answer.functions.get(name) == "equivalent":
                trial.accuse(f"{name}, from changed.i: {how}", answer, name)


if __name__ == "__main__":
    columns = ["programs", "not run", "functions", "equivalent", "unknown", "late", "miscompiled"]
    columns += ["wrong builds", "shown", "assumed apart"]
    sys.exit(hunt.main(hunt.parse(__doc__, "0:154", timeout=1), work, columns, ["csmith"]))
