#!/usr/bin/env python3
"""Builds the release archive for this platform, and prints its path.

It holds the binary, shell completions, the manual, the examples and the Neovim plugin.
"""

import argparse
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = ("README.md", "LICENSE*", "docs", "examples", "editor-clients/nvim")
COMPLETIONS = {
    "bash": "heapshape.bash",
    "zsh": "_heapshape",
    "fish": "heapshape.fish",
    "powershell": "heapshape.ps1",
}


def output(*command: str | Path) -> str:
    try:
        return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"release: {error}")


def build() -> Path:
    """Cargo says where the binary is, since its settings may move it."""
    log = output("cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics")
    executables = (json.loads(line).get("executable") for line in log.splitlines())
    return next(Path(path) for path in executables if path and Path(path).stem == "heapshape")


def lay_out(binary: Path, folder: Path) -> None:
    (folder / "completions").mkdir(parents=True)
    shutil.copy2(binary, folder)
    for shell, name in COMPLETIONS.items():
        (folder / "completions" / name).write_text(output(binary, "completions", shell), encoding="utf-8")
    for source in (path for pattern in SHIPPED for path in ROOT.glob(pattern)):
        if source.is_dir():
            shutil.copytree(
                source, folder / source.relative_to(ROOT), ignore=shutil.ignore_patterns(".*", "test*")
            )
        else:
            shutil.copy2(source, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--into", type=Path, default=ROOT / "target" / "dist", help="the archive's folder")
    destination = parser.parse_args().into.resolve()
    binary = build()
    version = output(binary, "--version").split()[-1]
    name = f"heapshape-{version}-{output('rustc', '--print', 'host-tuple').strip()}"
    with tempfile.TemporaryDirectory() as staging:
        lay_out(binary, Path(staging) / name)
        kind = "zip" if sys.platform == "win32" else "gztar"
        archive = Path(shutil.make_archive(str(destination / name), kind, staging, name))
    digest = hashlib.sha256(archive.read_bytes()).hexdigest()
    Path(f"{archive}.sha256").write_text(f"{digest}  {archive.name}\n", encoding="utf-8")
    print(archive)


if __name__ == "__main__":
    main()
