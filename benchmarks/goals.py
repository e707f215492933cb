#!/usr/bin/env python3
"""Counts the proof goals of the fixture controllers by the method that closes them."""
import itertools
import json
import re
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from builds import FIXTURES, TOOLCHAINS, must_run, parser_for, require, run

LEVELS = ["O0", "O2", "Os"]
Build = tuple[str, str, str]


def goals(iotsv: str, build: Build) -> Counter[str]:
    """Those of the functions that are proved."""
    name, toolchain, level = build
    with tempfile.TemporaryDirectory() as folder:
        source, binary = Path(shutil.copy(FIXTURES / f"controllers/{name}.c", folder)), Path(folder, "unit.elf")
        must_run(TOOLCHAINS[toolchain].compiling(level, source))
        TOOLCHAINS[toolchain].link([source], binary)
        report = json.loads(run([iotsv, "check", binary, source, "--jobs=1", "--timeout=20", "--format=json"]).stdout)
    if report["verdict"] != "equivalent":
        print(f"{' '.join(build)}: {report['verdict']}", file=sys.stderr)
    counts: Counter[str] = Counter()
    for function in report["functions"]:
        counts.update((function.get("goals") or {}).get("by_method", {}))
    return counts


def main() -> None:
    options = parser_for(__doc__).parse_args()
    names = sorted(path.stem for path in (FIXTURES / "controllers").glob("*.c"))
    builds = [it for it in itertools.product(names, TOOLCHAINS, LEVELS) if re.search(options.only, " ".join(it))]
    if not builds:
        sys.exit("no build matches --only")
    require([options.iotsv], (toolchain for _, toolchain, _ in builds))
    total: Counter[str] = Counter()
    with ThreadPoolExecutor() as pool:
        for counts in pool.map(lambda build: goals(options.iotsv, build), builds):
            total.update(counts)
    print(f"| Closed by | Goals |\n|---|---|\n| normal forms | {total.pop('normal_forms'):,} |")
    for method, count in total.items():
        label = method.replace("_", " ").replace("egraph", "the e-graph")
        print(f"| {label} | {count:,} ({count / max(total.total(), 1):.0%} of the rest) |")


if __name__ == "__main__":
    main()
