#!/usr/bin/env python3
"""Makes a release archive for this machine's target, and tries it outside the checkout."""

import argparse
import gzip
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMPLETIONS = {
    "bash": "bash-completion/completions/iotsv",
    "fish": "fish/vendor_completions.d/iotsv.fish",
    "zsh": "zsh/site-functions/_iotsv",
}
DOCUMENTS = ["README.md", "LICENSE-APACHE", "LICENSE-MIT", "docs", "examples", "verifier/examples"]
SAMPLE = ["fixtures/ctrl.elf", "fixtures/ctrl.src"]
LICENCE_NAMES = ("LICENSE", "LICENCE", "COPYING", "UNLICENSE", "NOTICE")


def run(*command: str | Path, folder: Path = ROOT, status: int = 0) -> str:
    """The output of a command. Ends the script unless it exits with `status`."""
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode != status:
        sys.exit(f"{done.stdout}exit {done.returncode}, not {status}, from: {' '.join(map(str, command))}")
    return done.stdout


def try_out(iotsv: Path) -> None:
    """Proves the sample, audits the proof and finds a fault, in a folder outside the checkout."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in SAMPLE:
            shutil.copy(ROOT / name, folder)
        run(iotsv, "check", "ctrl.elf", "ctrl.src", "--certificate", "proof", folder=folder)
        run(iotsv, "audit", "proof", "ctrl.elf", "ctrl.src", folder=folder)
        source = folder / "ctrl.src"
        # The header shows that the bundled ones are in the executable.
        source.write_text("#include <sys/types.h>\n" + source.read_text().replace("return 90;", "return 80;"))
        run(iotsv, "check", "ctrl.elf", "ctrl.src", folder=folder, status=1)


def build() -> Path:
    """Links iotsv statically. Only the last step differs from a plain release build."""
    cargo = ["cargo", "rustc", "--release", "--locked", "--bin", "iotsv", "-p", "iotsv"]
    options = ["--message-format=json-render-diagnostics", "--", "-Ctarget-feature=+crt-static", "-Cstrip=symbols"]
    messages = map(json.loads, run(*cargo, *options).splitlines())
    executable = next(Path(message["executable"]) for message in messages if message.get("executable"))
    if "(NEEDED)" in run("readelf", "--dynamic", executable):
        sys.exit(f"{executable} needs a shared library")
    return executable


def licences(target: str) -> str:
    """The licences of the crates in the executable, and of the C and C++ libraries that those hold."""
    tree = run("cargo", "tree", "--locked", "-p", "iotsv", "--edges=normal", "--prefix=none", "--format={p}")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    metadata = json.loads(run("cargo", "metadata", "--locked", "--format-version=1", f"--filter-platform={target}"))
    parts = ["The executable holds Rust's standard library, glibc, libstdc++ and libgcc, and these crates.\n"]
    for crate in metadata["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            folder = Path(crate["manifest_path"]).parent
            parts.append(f"\n==== {crate['name']} {crate['version']}: {crate['license']}\n")
            for path in sorted([*folder.glob("*"), *folder.glob("*/*")]):
                if path.is_file() and path.name.upper().startswith(LICENCE_NAMES):
                    parts.append(f"\n---- {path.relative_to(folder)}\n{path.read_text(errors='replace')}")
    return "".join(parts)


def stage(executable: Path, top: Path, target: str) -> None:
    """Lays the release out under `top`, as it would lie under /usr/local."""

    def place(name: str) -> Path:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        return top / name

    iotsv = Path(shutil.copy(executable, place("bin/iotsv")))
    run(iotsv, "man", "--out", place("share/man/man1"))
    for shell, name in COMPLETIONS.items():
        place(f"share/{name}").write_text(run(iotsv, "completions", shell))
    for name in run("git", "ls-files", "-z", *DOCUMENTS, *SAMPLE).split("\0")[:-1]:
        shutil.copy(ROOT / name, place(f"share/doc/iotsv/{name}"))
    place("share/doc/iotsv/THIRD-PARTY.txt").write_text(licences(target))


def pack(top: Path, archive: Path) -> None:
    """Writes the same bytes for the same files, whoever packs them and whenever."""
    committed = int(run("git", "log", "-1", "--format=%ct"))

    def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", committed
        member.mode = 0o755 if member.mode & 0o100 else 0o644
        return member

    with gzip.GzipFile(archive, "wb", mtime=0) as packed, tarfile.open(fileobj=packed, mode="w") as tar:
        tar.add(top, top.name, filter=anonymous)


def try_archive(archive: Path, name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run("tar", "-xzf", archive, folder=Path(scratch))
        top = Path(scratch, name)
        try_out(top / "bin/iotsv")
        run("bash", "-ec", f". share/{COMPLETIONS['bash']}; complete -p iotsv", folder=top)
        if "certificate" not in (top / "share/man/man1/iotsv-check.1").read_text():
            sys.exit("the man page of `iotsv check` lacks its options")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "target/dist", help="the folder for the archive")
    out = parser.parse_args().out.resolve()
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    target = run(os.environ.get("RUSTC", "rustc"), "--print", "host-tuple").strip()
    name = f"iotsv-{version}-{target}"
    with tempfile.TemporaryDirectory() as scratch:
        top, archive = Path(scratch, name), Path(scratch, f"{name}.tar.gz")
        stage(build(), top, target)
        pack(top, archive)
        try_archive(archive, name)
        out.mkdir(parents=True, exist_ok=True)
        digest = hashlib.sha256(archive.read_bytes()).hexdigest()
        (out / f"{archive.name}.sha256").write_text(f"{digest}  {archive.name}\n")
        print(shutil.copy(archive, out))


if __name__ == "__main__":
    main()
