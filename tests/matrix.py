#!/usr/bin/env python3
"""Builds fixtures/cases.toml with every toolchain at every level, and tests iotsv's verdicts on the builds."""
import json
import os
import re
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterator, NamedTuple

sys.dont_write_bytecode = True
from builds import FIXTURES, ROOT, TOOLCHAINS, Failure, must_run, parser_for, planted, require, run, verdict_of

LEVELS = ["O0", "O1", "O2", "Os", "O3"]
KNOWN_UNKNOWN = ROOT / "tests/unknown.txt"
# These causes of `unknown` say nothing about a fault.
STOPS = {"timeout", "memory", "internal"}


class Trial(NamedTuple):
    case: str
    toolchain: str
    level: str
    source: str
    fault: int  # counted from 1, or 0 for the honest build
    built: str

    @property
    def build(self) -> str:
        return f"{self.case} {self.toolchain} {self.level}"

    def __str__(self) -> str:
        return self.build + (f" with fault {self.fault}" if self.fault else "")


def all_trials(faults: str) -> Iterator[Trial]:
    for name, case in tomllib.loads((FIXTURES / "cases.toml").read_text()).items():
        source = (case.get("source") or (FIXTURES / f"controllers/{name}.c").read_text()) + "\n"
        variants = list(enumerate((planted(source, old, new) for old, new in case["faults"]), 1))
        toolchains = [toolchain for toolchain in TOOLCHAINS if re.search(case.get("targets", ""), toolchain)]
        for row, toolchain in enumerate(toolchains):
            for column, level in enumerate(LEVELS):
                turn = variants[(row + column) % len(variants)]
                for fault, built in [(0, source), *{"none": [], "one": [turn], "all": variants}[faults]]:
                    yield Trial(name, toolchain, level, source, fault, built)


def decide(trial: Trial, iotsv: str, seconds: float, folder: Path) -> str:
    """Builds and checks. The proof of an honest build must pass the audit too."""
    source, built, binary, proof = (folder / name for name in ("unit.c", "built/unit.c", "unit.elf", "unit.proof"))
    built.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(trial.source)
    built.write_text(trial.built)
    toolchain = TOOLCHAINS[trial.toolchain]
    must_run(toolchain.compiling(trial.level, built))
    toolchain.link([built], binary)
    inputs = [binary, source, "--jobs=1"]
    done = run([iotsv, "check", *inputs, f"--timeout={seconds}", "--format=json", "--certificate", proof])
    verdict = verdict_of(done.returncode, done.stdout or done.stderr)
    if verdict == "equivalent" and not trial.fault:
        must_run([iotsv, "audit", proof, *inputs])
    if verdict == "unknown" and trial.fault:
        report = json.loads(done.stdout)
        findings = report["problems"] + [function["finding"] for function in report["functions"]]
        if stops := STOPS & {finding["cause"] for finding in findings if finding}:
            raise Failure(f"the fault was not refused: the check stopped ({', '.join(sorted(stops))})")
    return verdict


def print_shares(title: str, wanted: str, verdicts: dict[Trial, str]) -> None:
    def share(toolchains, levels) -> str:
        among = [verdicts[trial] for trial in verdicts if trial.toolchain in toolchains and trial.level in levels]
        return f"{among.count(wanted)}/{len(among)}"

    if verdicts:
        print(f"\n{title} that are `{wanted}`:\n\n| Toolchain | -{' | -'.join(LEVELS)} | All |\n{'|---' * 7}|")
        rows = {trial.toolchain: [trial.toolchain] for trial in verdicts} | {"All": TOOLCHAINS}
        for name, toolchains in rows.items():
            cells = [share(toolchains, [level]) for level in LEVELS] + [share(toolchains, LEVELS)]
            print(f"| {name} | {' | '.join(cells)} |")


def arguments():
    parser = parser_for(__doc__)
    parser.add_argument("--faults", choices=["none", "one", "all"], default="one", help="how many each build gets")
    parser.add_argument("--timeout", type=float, default=60, help="seconds for a build that must be proved or refused")
    parser.add_argument("--patience", type=float, default=10, help="seconds for an honest build that may be unknown")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="builds to work on at once")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave each build's files in this folder")
    parser.add_argument("--list-unknown", type=Path, metavar="FILE", help=f"write a new {KNOWN_UNKNOWN.name} there")
    return parser.parse_args()


def main() -> int:
    options = arguments()
    trials = [trial for trial in all_trials(options.faults) if re.search(options.only, trial.build)]
    if not trials:
        sys.exit("no build matches --only")
    require([options.iotsv], (trial.toolchain for trial in trials))
    listed = set() if options.list_unknown else set(KNOWN_UNKNOWN.read_text().splitlines())

    def attempt(trial: Trial) -> str:
        seconds = options.patience if not trial.fault and trial.build in listed else options.timeout
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(options.keep or scratch, str(trial).replace(" ", "_"))
            try:
                return decide(trial, options.iotsv, seconds, folder)
            except Failure as failure:
                return str(failure)

    def accepted(trial: Trial) -> list[str]:
        if trial.fault:
            return ["different", "unknown"]
        return ["equivalent", "unknown"] if options.list_unknown or trial.build in listed else ["equivalent"]

    honest, faulty, failed = {}, {}, 0
    with ThreadPoolExecutor(options.jobs) as pool:
        for trial, verdict in zip(trials, pool.map(attempt, trials)):
            (faulty if trial.fault else honest)[trial] = verdict
            if verdict not in accepted(trial):
                failed += 1
                print(f"FAILED {trial}: {verdict}", flush=True)
            elif verdict == "unknown":
                print(f"{trial}: unknown", flush=True)
            elif not trial.fault and trial.build in listed:
                print(f"{trial}: proved, so it can leave {KNOWN_UNKNOWN.name}", flush=True)
    if options.list_unknown:
        options.list_unknown.write_text("".join(f"{trial}\n" for trial in honest if honest[trial] == "unknown"))
    print_shares("Honest builds", "equivalent", honest)
    print_shares("Faulty builds", "different", faulty)
    print(f"\n{len(trials) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
