"""The time and memory that a command takes, and tables of results. Needs a Unix system."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

DEFAULT_BINARY = Path(__file__).resolve().parent.parent / "target" / "release" / "heapshape"
RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    # The system counts a process from before it leaves Python, so this is never below about 15.
    peak_mb: float
    status: int
    stdout: str
    stderr: str


def run(command: Sequence[str | Path], variables: Mapping[str, str] | None = None) -> Cost:
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        started = time.perf_counter()
        try:
            process = subprocess.Popen(
                command, stdout=stdout, stderr=stderr, env={**os.environ, **(variables or {})}
            )
        except OSError as error:
            sys.exit(f"cannot run {command[0]}: {error.strerror}")
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        return Cost(
            wall,
            usage.ru_utime + usage.ru_stime,
            usage.ru_maxrss * RSS_UNIT_BYTES / 1e6,
            process.returncode,
            stdout.read().decode(errors="replace"),
            stderr.read().decode(errors="replace"),
        )


def check(binary: Path, arguments: Sequence[str | Path], threads: int | None = None) -> Cost:
    """Runs `heapshape check`, and stops the benchmark if that fails."""
    cost = run([binary, "check", *arguments], {"RAYON_NUM_THREADS": str(threads)} if threads else None)
    if cost.status not in (0, 1):
        sys.exit(f"heapshape ended with status {cost.status}:\n{cost.stderr}")
    return cost


def median_run(runs: int, work: Callable[[], Cost]) -> Cost:
    return sorted((work() for _ in range(runs)), key=lambda cost: cost.wall)[runs // 2]


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """As Markdown; the first row is the heading."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
