#!/usr/bin/env python3
"""Mutates proved binaries, and runs every mutant that is still `equivalent` against its original."""

import sys
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from builds import Failure

from hunts import generator, hunt, mutations
from hunts.targets import contrast, finished

# Each round changes every function of the program at once, so that one start of iotsv serves for many mutants, and
# then one byte of its data. A seed makes about 200 mutants.
FUNCTIONS, ROUNDS = 12, 16
STATEMENTS, CALLS = 4, 64


class Survivor(NamedTuple):
    function: str
    patch: mutations.Patch
    path: Path
    answer: hunt.Answer


def work(trial: hunt.Trial) -> None:
    random = trial.random
    source = trial.write("unit.i", generator.program([generator.body(random, STATEMENTS) for _ in range(FUNCTIONS)]))
    honest = trial.build(source, "honest.elf")
    image, answer = honest.path.read_bytes(), trial.check(honest.path, source, [], patience=20)
    if answer.verdict in ("different", "refused"):
        trial.report("false alarms", f"the honest build is {answer.verdict}", answer)
    # Identical functions may share their code.
    proved = {honest.symbols[name].start: name for name, it in answer.functions.items() if it == "equivalent"}
    functions = sorted(proved.values())
    survivors: list[Survivor] = []

    def ask(name: str, patches: dict[str, mutations.Patch]) -> None:
        path = trial.folder / name
        path.write_bytes(mutations.patched(image, list(patches.values())))
        answer = trial.check(path, source, list(patches))
        for function, patch in patches.items():
            # A change to the data may show in the initial image, which is no function's verdict.
            verdict = answer.functions.get(function, "late") if len(patches) > 1 else answer.verdict
            trial.counts.update(["mutants", verdict])
            if verdict == "equivalent":
                survivors.append(Survivor(function, patch, path, answer))

    for number in range(ROUNDS if functions else 0):
        ask(f"code-{number}.elf", {name: mutations.in_code(random, honest, image, name) for name in functions})
        ask(f"data-{number}.elf", {random.choice(functions): mutations.in_data(random, honest, image)})

    jobs = [honest.job(name, CALLS, generator.VARIABLES) for name in functions]
    jobs += [honest.job(it.function, CALLS, generator.VARIABLES, it.path) for it in survivors]
    runs = trial.tools.run(trial.target, jobs)
    expected = dict(zip(functions, runs, strict=False))
    if not all(map(finished, expected.values())):
        raise Failure(f"seed {trial.seed}: the honest build does not run: {expected}")
    for (function, patch, _, answer), seen in zip(survivors, runs[len(functions) :], strict=True):
        if seen != expected[function]:
            what = f"{function}, {patch.what}: {contrast(expected[function], seen)}"
            trial.accuse(what, answer, function)


if __name__ == "__main__":
    columns = ["mutants", "different", "unknown", "late", "refused", "equivalent", "assumed apart"]
    sys.exit(hunt.main(hunt.parse(__doc__, "0:22", timeout=0.25), work, columns, []))
