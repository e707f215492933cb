#!/usr/bin/env python3
"""Times `iotsv check` and `iotsv audit` beside the compiler. Exits with 1 if a verdict falls short."""
import itertools
import re
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Callable, NamedTuple

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from builds import FIXTURES, TOOLCHAINS, Failure, must_run, parser_for, require, run, verdict_of
from programs import Files, dataflow, interlocking, ladder, limits, port_tests

BUILDS = list(itertools.product(["x86_64-gcc", "cortex-m4-gcc"], ["O0", "O2"]))
GNU_TIME = "/usr/bin/time"
ENOUGH_SECONDS = 10


class Program(NamedTuple):
    name: str
    group: str
    files: Callable[[bool], Files]


def programs(options) -> list[Program]:
    controllers = [
        Program(path.stem, "controllers", lambda _, path=path: {path.name: path.read_text()})
        for path in sorted(FIXTURES.glob("controllers/*.c"))
    ]
    kinds = {
        "interlocking": (interlocking, 60),
        "ladder": (ladder, 100),
        "dataflow": (partial(dataflow, split=options.split), 150),
        "limits": (limits, 12),
        "port-tests": (port_tests, 16),
    }
    generated = [
        Program(f"{kind}-{size}", "generated programs", partial(generate, size))
        for kind, (generate, usual) in kinds.items()
        for size in (usual, 10 * usual)
    ]
    return generated if options.fault else controllers + generated


def write(files: Files, folder: Path) -> list[Path]:
    """Gives the C files."""
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    return sorted(folder.glob("*.c"))


def timed(action: Callable, runs: int) -> tuple[float, list]:
    """The median seconds of an action, and its results. A slow one is repeated less often."""
    seconds, results = [], []
    while len(seconds) < max(runs, 1) and sum(seconds) < ENOUGH_SECONDS:
        start = time.perf_counter()
        results.append(action())
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), results


def measure(program: Program, target: str, level: str, options, folder: Path) -> tuple[str, float]:
    """Prints a row of the table, and gives the verdict and the ratio."""
    sources = write(program.files(False), folder / "source")
    built = write(program.files(options.fault), folder / "built")
    toolchain, binary, proof, peak = TOOLCHAINS[target], folder / "program.elf", folder / "proof", folder / "peak"
    compiling, _ = timed(lambda: [must_run(toolchain.compiling(level, source)) for source in built], options.runs)
    toolchain.link(built, binary)
    inputs = [binary, *sources, f"--timeout={options.timeout}", *([f"--jobs={options.jobs}"] if options.jobs else [])]

    def check() -> tuple[str, int]:
        watched = [GNU_TIME, "--quiet", "--format=%M", "--output", peak]
        done = run([*watched, options.iotsv, "check", *inputs, "--format=json", "--certificate", proof])
        return verdict_of(done.returncode, done.stdout or done.stderr), int(peak.read_text()) // 1024

    checking, results = timed(check, options.runs)
    verdict = " or ".join(sorted({verdict for verdict, _ in results}))
    auditing = "-"
    if verdict == "equivalent":
        auditing = f"{timed(lambda: must_run([options.iotsv, 'audit', proof, *inputs]), options.runs)[0]:.3f}"
    ratio = float("inf") if "unknown" in verdict else checking / compiling
    figures = f"{compiling:.3f} | {checking:.3f} | {ratio:.1f} | {auditing} | {max(memory for _, memory in results)}"
    print(f"| {program.name} | {target} -{level} | {figures} | {verdict} |", flush=True)
    return verdict, ratio


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--split", action="store_true", help="give each dataflow node a file of its own")
    parser.add_argument("--fault", action="store_true", help="build the generated programs with one planted fault")
    parser.add_argument("--runs", type=int, default=5, help="the most runs of each command")
    parser.add_argument("--timeout", type=float, default=300, help="seconds for one check")
    parser.add_argument("--jobs", type=int, help="iotsv's threads; by default, one for each core")
    options = parser.parse_args()
    rows = [
        (program, target, level)
        for program in programs(options)
        for target, level in BUILDS
        if re.search(options.only, f"{program.name} {target} {level}")
    ]
    if not rows:
        sys.exit("no build matches --only")
    require([options.iotsv, GNU_TIME], (target for _, target, _ in rows))

    print(f"| Program | Build | Compile s | Check s | Ratio | Audit s | Peak MiB | Verdict |\n{'|---' * 8}|")
    verdicts, ratios = set(), {}
    for program, target, level in rows:
        with tempfile.TemporaryDirectory() as folder:
            verdict, ratio = measure(program, target, level, options, Path(folder))
        verdicts.add(verdict)
        ratios.setdefault(program.group, []).append(ratio)
    for group, among in ratios.items():
        print(f"\n{len(among)} builds of {group}: median ratio {statistics.median(among):.1f}, worst {max(among):.1f}")
    return int(verdicts != {"different" if options.fault else "equivalent"})


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(str(failure))
