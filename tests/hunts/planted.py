#!/usr/bin/env python3
"""Shows that each hunt finds a fault that is planted in a copy of the kernel."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from builds import ROOT, Failure, planted

# The call through which every goal passes.
RECORDING = "self.record.goals.push("
# For each hunt, the goals that the faulty kernel forgets.
FAULTS = {"mutants": "Convention(_)", "programs": "Memory(_)"}


def copy_tree(copy: Path) -> None:
    listed = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, check=True, capture_output=True, text=True).stdout
    for name in filter(None, listed.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, copy / name)


def place_of_fault() -> Path:
    found = [path for path in (ROOT / "rewrites/kernel/src").rglob("*.rs") if RECORDING in path.read_text()]
    if len(found) != 1:
        raise Failure(f"{RECORDING!r} must occur in one file of the kernel")
    return found[0].relative_to(ROOT)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "target/planted", help="where the copy is built")
    folder = parser.parse_args().folder.resolve()
    place, copy, missed = place_of_fault(), folder / "tree", []
    shutil.rmtree(copy, ignore_errors=True)
    copy_tree(copy)
    for name, forgotten in FAULTS.items():
        kept = f"!matches!(it.obligation, crate::Obligation::{forgotten})"
        faulty = f"(|it: crate::Goal| if {kept} {{ {RECORDING}it) }})("
        (copy / place).write_text(planted((ROOT / place).read_text(), RECORDING, faulty))
        build = ["cargo", "build", "--release", "--bin", "iotsv", "--target-dir", str(folder / "target")]
        subprocess.run(build, cwd=copy, check=True)
        options = ["--iotsv", str(folder / "target/release/iotsv"), "--out", str(folder / "findings")]
        hunt = [sys.executable, str(ROOT / f"tests/hunts/{name}.py"), *options]
        lines = subprocess.run(hunt, check=False, stdout=subprocess.PIPE, text=True).stdout.splitlines()
        found = sum(line.startswith("false proofs:") for line in lines)
        print(f"{name}: {found} false proofs by a kernel that forgets each Obligation::{forgotten}")
        if not found:
            missed.append(name)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
