"""Builds freestanding binaries with each toolchain, reads them, and runs them on the processor or under QEMU."""

import re
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from builds import TOOLCHAINS, Failure, Toolchain, must_run

HERE = Path(__file__).resolve().parent
ASPECTS = ["results", "memory", "events", "preserved registers"]


class InstructionSet(NamedTuple):
    name: str
    # The prefix of the Linux tools that build its runner and read its binaries.
    triple: str
    emulator: str | None


X86_64 = InstructionSet("x86-64", "x86_64-linux-gnu", None)
I386 = InstructionSet("i386", "i686-linux-gnu", "qemu-i386")
A32 = InstructionSet("A32", "arm-linux-gnueabihf", "qemu-arm")
THUMB = InstructionSet("Thumb", "arm-linux-gnueabihf", "qemu-arm")
AARCH64 = InstructionSet("AArch64", "aarch64-linux-gnu", "qemu-aarch64")
INSTRUCTION_SETS = [X86_64, I386, A32, THUMB, AARCH64]


class Target(NamedTuple):
    name: str
    instructions: InstructionSet
    toolchain: Toolchain

    @property
    def hosted(self) -> bool:
        return "none-eabi" not in self.toolchain.linker


def _targets() -> list[Target]:
    toolchains = TOOLCHAINS | {
        "i386-clang": Toolchain(f"clang-14 --target={I386.triple} -msse2", f"{I386.triple}-gcc"),
        "armv7-clang": Toolchain(f"clang-14 --target={A32.triple} -march=armv7-a -marm", f"{A32.triple}-gcc"),
    }
    families = {"x86_64": X86_64, "i386": I386, "armv7": A32, "cortex": THUMB, "aarch64": AARCH64}
    return [Target(name, families[name.split("-")[0]], toolchain) for name, toolchain in toolchains.items()]


TARGETS = _targets()


class Section(NamedTuple):
    name: str
    size: int
    address: int
    offset: int


@dataclass
class Binary:
    path: Path
    target: Target

    def _dump(self, *options: str) -> str:
        command = [f"{self.target.instructions.triple}-objdump", "-w", *options, str(self.path)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    @cached_property
    def symbols(self) -> dict[str, range]:
        """The extents of the external functions and variables."""
        rows = re.findall(r"^(\w+) g .{3} [FO] \S+\t(\w+) +(\w+)$", self._dump("-t"), re.MULTILINE)
        return {name: range(int(start, 16), int(start, 16) + int(size, 16)) for start, size, name in rows}

    @cached_property
    def sections(self) -> list[Section]:
        """Those that are loaded from the file."""
        rows = re.findall(r"^ *\d+ (\S+) +(\w+) +(\w+) +\w+ +(\w+) .*CONTENTS, ALLOC", self._dump("-h"), re.MULTILINE)
        return [Section(name, *(int(number, 16) for number in numbers)) for name, *numbers in rows]

    @cached_property
    def instructions(self) -> list[range]:
        """The extents of the instructions and of the literals among them."""
        rows = re.findall(r"^ *([0-9a-f]+):\t([0-9a-f ]+)\t", self._dump("-d", "-z", "-j", ".text"), re.MULTILINE)
        return [range(int(start, 16), int(start, 16) + len(digits.replace(" ", "")) // 2) for start, digits in rows]

    def offset_of(self, address: int) -> int:
        section = next(it for it in self.sections if 0 <= address - it.address < it.size)
        return section.offset + address - section.address

    def job(self, function: str, calls: int, variables: list[str], path: Path | None = None) -> str:
        """The runner's line for a function of this binary, or of its copy at `path`."""
        entry = self.symbols[function].start | (self.target.instructions == THUMB)
        extents = [number for name in variables for number in (self.symbols[name].start, len(self.symbols[name]))]
        return "\t".join(map(str, [path or self.path, entry, calls, *extents]))


class Tools:
    """What is built once for a whole hunt."""

    def __init__(self, folder: Path, targets: list[Target]) -> None:
        self.folder = folder
        for triple in {target.instructions.triple for target in targets}:
            # A 64-bit runner must keep its heap away from the low addresses at which the binaries lie.
            placing = "-pie" if "64" in triple else "-no-pie"
            sources = [HERE / "runner.c", HERE / "call.S"]
            must_run([f"{triple}-gcc", "-O2", placing, *sources, "-o", folder / triple])
        for target in targets:
            options = ["-O1", "-w", "-ffreestanding", *["-fPIC"] * target.hosted, "-c", HERE / "outside.c"]
            must_run([*target.toolchain.compiler.split(), *options, "-o", folder / f"{target.name}.o"])

    def build(self, target: Target, level: str, shared: bool, source: Path, output: Path) -> Binary:
        placing = ["-fPIC", "-fno-semantic-interposition"] if shared else ["-fno-pic"]
        must_run([*target.toolchain.compiling(level, source), *placing])
        linking = ["-shared"] if shared else ["-static", "-Wl,-e,0,-z,norelro,-Ttext-segment=0x10000000"]
        # Small files are quicker to write and to hash.
        linking += ["-nostdlib", "-Wl,-z,noexecstack,-z,max-page-size=4096,-z,noseparate-code"]
        objects = [source.with_suffix(".o"), self.folder / f"{target.name}.o"]
        must_run([*target.toolchain.linker.split(), *linking, *objects, "-lgcc", "-o", output])
        return Binary(output, target)

    def run(self, target: Target, jobs: list[str]) -> list[str]:
        """What can be seen of each job, from one run of the emulator."""
        _, triple, emulator = target.instructions
        command = [*([emulator, "-L", f"/usr/{triple}"] if emulator else []), str(self.folder / triple)]
        text = "".join(f"{job}\n" for job in jobs)
        done = subprocess.run(command, input=text, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode != 0 or len(done.stdout.splitlines()) != len(jobs):
            raise Failure(f"the runner for {target.name} gave exit {done.returncode}\n{done.stderr}")
        return done.stdout.splitlines()


def finished(seen: str) -> bool:
    return not seen.startswith("ended")


def contrast(expected: str, seen: str) -> str:
    """How two runs differ."""
    if not finished(seen):
        return f"the run {seen}"
    digests = zip(ASPECTS, expected.split(), seen.split(), strict=True)
    return "other " + ", ".join(aspect for aspect, old, new in digests if old != new)
