"""What both hunts share: their options, asking iotsv, keeping findings, and the counts."""

import argparse
import json
import re
import resource
import shlex
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from os import cpu_count
from pathlib import Path
from random import Random

from builds import ROOT, Failure, require, run

from .targets import INSTRUCTION_SETS, TARGETS, Binary, Target, Tools

LEVELS = ["O0", "O1", "O2", "O2", "Os", "O3"]
OUR_FAULTS = re.compile(r"[^\"\n]*(the proof is not valid|a fault in iotsv|panicked at)[^\"\n]*")


@dataclass
class Answer:
    """What `iotsv check` said."""

    command: list[str]
    # Also "refused" if the binary could not be read, and "late" for an `unknown` for want of time.
    verdict: str
    functions: dict[str, str]


def verdict_of(part: dict[str, object]) -> str:
    late = part["verdict"] == "unknown" and "the time ran out" in json.dumps(part)
    return "late" if late else str(part["verdict"])


@dataclass
class Trial:
    """One seed's work, in a folder of its own."""

    seed: int
    target: Target
    options: argparse.Namespace
    tools: Tools
    folder: Path
    counts: Counter[str] = field(default_factory=Counter)
    findings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.random = Random(self.seed)
        self.level = self.random.choice(LEVELS)
        self.shared = self.random.random() < 0.5 and self.target.hosted

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name

    def build(self, source: Path, name: str, level: str | None = None) -> Binary:
        return self.tools.build(self.target, level or self.level, self.shared, source, self.folder / name)

    def check(self, binary: Path, source: Path, functions: list[str], patience: int = 1) -> Answer:
        chosen = [word for name in functions for word in ("--function", name)]
        command = [self.options.iotsv, "check", str(binary), str(source), *chosen]
        # With a thread for each function, a slow one leaves time to the others.
        limits = ["--jobs", str(len(functions) or 4), "--timeout", str(patience * self.options.timeout)]
        done = run([*command, "--format", "json", *limits])
        answer = Answer(command, "refused", {})
        if done.returncode in (0, 1, 3):
            report = json.loads(done.stdout)
            verdicts = {it["name"]: verdict_of(it) for it in report["functions"]}
            answer = Answer(command, verdict_of(report), verdicts)
        if fault := OUR_FAULTS.search(done.stdout + done.stderr):
            self.report("faults in iotsv", fault[0], answer)
        elif done.returncode not in (0, 1, 2, 3):
            self.report("faults in iotsv", f"exit {done.returncode}", answer)
        return answer

    def accuse(self, what: str, answer: Answer, function: str) -> None:
        """Reports a false proof, unless it rests on a listed pair of pointers, which the runner lets meet."""
        command = [*answer.command[:4], "--function", function, "--format", "json"]
        listed = json.loads(run(command).stdout)["assumptions"]
        if any(it.endswith("are disjoint") for it in listed) and run([*command, "--deny-aliasing"]).returncode in (1, 3):
            self.counts["assumed apart"] += 1
        else:
            self.report("false proofs", what, answer, function)

    def report(self, kind: str, what: str, answer: Answer, function: str | None = None) -> None:
        """Keeps the sources and the binary, with the commands that repeat the finding."""
        self.counts[kind] += 1
        kept = self.options.out / f"{Path(sys.argv[0]).stem}-{self.seed}-{len(self.findings) + 1}"
        kept.mkdir(parents=True, exist_ok=True)
        for path in [*self.folder.glob("*.i"), *self.folder.glob("honest.elf"), Path(answer.command[2])]:
            shutil.copy(path, kept)
        command = [*answer.command[:4], "--function", function] if function else answer.command
        check = shlex.join(word.replace(str(self.folder), str(kept)) for word in command)
        again = shlex.join([sys.argv[0], "--iotsv", self.options.iotsv, "--seeds", f"{self.seed}:{self.seed + 1}"])
        text = f"{kind}: seed {self.seed}, {self.target.name} -{self.level}: {what}\n    {check}\n    {again}"
        (kept / "finding.txt").write_text(text + "\n")
        self.findings.append(text)


def seed_range(text: str) -> range:
    first, end = text.split(":")
    return range(int(first), int(end))


def parse(description: str | None, short: str, timeout: float) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--iotsv", default=str(ROOT / "target/release/iotsv"), help="the executable under test")
    parser.add_argument("--seeds", type=seed_range, default=short, metavar="FIRST:END", help=f"{short} by default")
    parser.add_argument("--only", default="", metavar="REGEX", help="the toolchains whose seeds are taken")
    parser.add_argument("--jobs", type=int, default=cpu_count(), help="seeds at a time")
    parser.add_argument("--timeout", type=float, default=timeout, help="seconds for one check")
    parser.add_argument("--out", type=Path, default=ROOT / "target/hunts", help="where findings are kept")
    return parser.parse_args()


def print_counts(counts: dict[str, Counter[str]], columns: list[str]) -> None:
    rows = {it.name: counts[it.name] for it in INSTRUCTION_SETS if it.name in counts}
    rows["all"] = sum(rows.values(), Counter())
    print(" " * 8, *columns, sep="  ")
    for name, row in rows.items():
        print(f"{name:8}", *(f"{row[column]:{len(column)}}" for column in columns), sep="  ")


def main(options: argparse.Namespace, work: Callable[[Trial], None], columns: list[str], programs: list[str]) -> int:
    """Does `work` for each seed. Gives 1 if anything is found, and 2 if the hunt broke off or judged nothing."""
    targets = [target for target in TARGETS if re.search(options.only, target.name)]
    seeds = [seed for seed in options.seeds if TARGETS[seed % len(TARGETS)] in targets]
    for _, (_, triple, emulator), toolchain in targets:
        programs = [*programs, f"{triple}-gcc", *[emulator or "true"], *(command.split()[0] for command in toolchain)]
    require([options.iotsv, *programs], [])
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    started, done, found = time.monotonic(), 0, 0
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(options.jobs) as pool:
        tools = Tools(Path(scratch), targets)

        def attempt(seed: int) -> Trial:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                trial = Trial(seed, TARGETS[seed % len(TARGETS)], options, tools, Path(folder))
                work(trial)
                return trial

        try:
            for trial in pool.map(attempt, seeds):
                counts[trial.target.instructions.name] += trial.counts
                done, found = done + 1, found + len(trial.findings)
                for finding in trial.findings:
                    print(finding, flush=True)
                if done % 100 == 0:
                    print(f"seeds below {trial.seed + 1} are done", flush=True)
        except (KeyboardInterrupt, Failure) as error:
            pool.shutdown(cancel_futures=True)
            print(f"{error}\nstopped; go on with --seeds {seeds[done]}:{options.seeds.stop}")
    print_counts(counts, [*columns, "false proofs", "false alarms", "faults in iotsv"])
    print(f"{done} seeds in {time.monotonic() - started:.0f} s")
    judged = any(row["equivalent"] for row in counts.values())
    return 1 if found else 0 if done == len(seeds) and judged else 2
