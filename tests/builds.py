"""The real toolchains, and how the matrix and the benchmark build with them and read iotsv's answer."""
import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Iterable, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "fixtures"
VERDICTS = {0: "equivalent", 1: "different", 3: "unknown"}


class Toolchain(NamedTuple):
    compiler: str
    linker: str

    def compiling(self, level: str, source: Path) -> list:
        """The command that compiles `source` into the object beside it."""
        options = [f"-{level}", "-g", "-std=gnu11", "-ffp-contract=off", "-w"]
        return [*self.compiler.split(), *options, "-c", source, "-o", source.with_suffix(".o")]

    def link(self, sources: list[Path], binary: Path) -> None:
        """Links the objects of `sources` into an executable."""
        objects = [source.with_suffix(".o") for source in sources]
        must_run([*self.linker.split(), *objects, FIXTURES / "outside.c", "-lm", "-Wl,-z,noexecstack", "-o", binary])


def _toolchains() -> dict[str, Toolchain]:
    i386, aarch64, armv7 = "i686-linux-gnu-gcc", "aarch64-linux-gnu-gcc", "arm-linux-gnueabihf-gcc"
    m4 = "-mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard"
    m4_gcc, m0_gcc = f"arm-none-eabi-gcc {m4}", "arm-none-eabi-gcc -mcpu=cortex-m0"
    m4_clang = f"clang-14 --target=arm-none-eabihf {m4} -fshort-enums -isystem /usr/include/newlib"
    return {
        "x86_64-gcc": Toolchain("gcc", "gcc"),
        "x86_64-clang": Toolchain("clang-14", "clang-14"),
        "i386-gcc": Toolchain(f"{i386} -msse2 -mfpmath=sse", i386),
        "aarch64-gcc": Toolchain(aarch64, aarch64),
        "aarch64-clang": Toolchain("clang-14 --target=aarch64-linux-gnu", aarch64),
        "armv7-gcc": Toolchain(f"{armv7} -marm", armv7),
        "cortex-m4-gcc": Toolchain(m4_gcc, f"{m4_gcc} --specs=nosys.specs"),
        "cortex-m4-clang": Toolchain(m4_clang, f"{m4_gcc} --specs=nosys.specs"),
        "cortex-m0-gcc": Toolchain(m0_gcc, f"{m0_gcc} --specs=nosys.specs"),
    }


TOOLCHAINS = _toolchains()


class Failure(Exception):
    """A tool did what it never should."""


def run(command: list) -> subprocess.CompletedProcess:
    return subprocess.run(command, capture_output=True, text=True, errors="replace")


def must_run(command: list) -> None:
    done = run(command)
    if done.returncode != 0:
        raise Failure(f"exit {done.returncode} from {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")


def verdict_of(status: int, report: str) -> str:
    """The verdict of `check --format json`, on which its exit status and its report must agree."""
    try:
        if json.loads(report)["verdict"] == VERDICTS[status]:
            return VERDICTS[status]
    except (ValueError, KeyError):
        pass
    raise Failure(f"check gave exit {status} and no verdict to match: {report[:300]}")


def planted(text: str, old: str, new: str) -> str:
    if text.count(old) != 1:
        raise Failure(f"{old!r} must occur once in the source")
    return text.replace(old, new)


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--iotsv", default=str(ROOT / "target/release/iotsv"), help="the executable under test")
    parser.add_argument("--only", default="", metavar="REGEX", help="the builds to take, by 'CASE TOOLCHAIN LEVEL'")
    return parser


def require(programs: Iterable[str], toolchains: Iterable[str]) -> None:
    """Ends the run unless all these are installed."""
    needed = {*programs, *(command.split()[0] for name in toolchains for command in TOOLCHAINS[name])}
    if missing := sorted(program for program in needed if not shutil.which(program)):
        sys.exit(f"not found: {', '.join(missing)} (.ci/run installs the tools and builds iotsv)")
