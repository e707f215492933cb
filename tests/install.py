#!/usr/bin/env python3
"""Installs the committed iotsv in each way that cargo offers, and tries each result outside the checkout.

The installs share one target folder, and build iotsv's own crates without optimisation.
"""

import argparse
import sys
import tempfile
import tomllib
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))

from release import ROOT, run, try_out


def crates() -> list[str]:
    members = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["members"]
    return [tomllib.loads((ROOT / member / "Cargo.toml").read_text())["package"]["name"] for member in members]


def packaged(scratch: Path) -> list[str]:
    """The arguments that install from the crates as they would be published, with no other file of the checkout."""
    run("cargo", "package", "--workspace", "--no-verify", "--locked", "--target-dir", scratch)
    for archive in (scratch / "package").glob("*.crate"):
        run("tar", "-xzf", archive, folder=scratch)
    folders = {name: next(scratch.glob(f"{name}-[0-9]*")) for name in crates()}
    top = folders.pop("iotsv")
    return ["--path", str(top), *(f"--config=patch.crates-io.{name}.path='{path}'" for name, path in folders.items())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target-dir", type=Path, default=ROOT / "target/install", help="where cargo builds")
    target = parser.parse_args().target_dir.resolve()
    quick = [f"--config=profile.release.package.{name}.opt-level=0" for name in crates()]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        ways = {
            "path": ["--locked", "--path", str(ROOT / "verifier")],
            "git": ["--locked", "--git", ROOT.as_uri(), "--rev", run("git", "rev-parse", "HEAD").strip(), "iotsv"],
            "crates": packaged(scratch),
        }
        for way, arguments in ways.items():
            # Cargo takes a crate from git for the same one from a path, and would not compile it again.
            run("cargo", "clean", "--release", "--target-dir", target, *(f"--package={name}" for name in crates()))
            run("cargo", "install", *arguments, *quick, "--root", scratch / way, "--target-dir", target, folder=scratch)
            try_out(scratch / way / "bin/iotsv")
            print(f"{way}: installed, and works", flush=True)


if __name__ == "__main__":
    main()
