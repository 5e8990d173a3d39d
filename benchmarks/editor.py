#!/usr/bin/env python3
"""Measures what an editor's user feels, and how cost grows with the code, on generated projects."""

import argparse
import itertools
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import measure
import programs
from client import Client

Rows = Iterator[tuple[str, str]]

TIMED_EDITS = 60
HOVER_SECONDS = 5
FIRST_MEMORY_READING = 100


@dataclass(frozen=True)
class Setup:
    binary: Path
    scratch: Path
    runs: int
    edits: int
    project_files: int

    def project(self, files: int, modules: int = programs.MODULES_PER_FILE) -> list[Path]:
        folder = self.scratch / f"{files}x{modules}"
        return sorted(folder.glob("*.c")) or programs.write(folder, files, modules)

    def cold(self, files: list[Path], threads: int | None = None) -> measure.Cost:
        return measure.median_run(self.runs, lambda: measure.check(self.binary, files, threads))


def size(files: list[Path]) -> str:
    return f"{round(sum(file.read_text().count(chr(10)) for file in files), -2):,} lines"


def spread(seconds: list[float]) -> str:
    slow = sorted(seconds)[int(0.95 * len(seconds))]
    return f"median {1000 * statistics.median(seconds):.1f} ms, 95% within {1000 * slow:.1f} ms"


def timed_edits(client: Client) -> Iterator[float]:
    """Makes a function leak, mends it, and moves to the next. No text ever comes twice."""
    lines = [number for number, line in enumerate(client.lines) if line == programs.RELEASE]
    for count in itertools.count():
        leaks = count % 2 == 0
        text = f"    key += {count};" + ("" if leaks else programs.RELEASE)
        started = time.perf_counter()
        diagnostics = client.replace_line(lines[count // 2 % len(lines)], text)
        elapsed = time.perf_counter() - started
        if [each.get("code") for each in diagnostics] != (["leak"] if leaks else []):
            sys.exit(f"edit {count} gave the wrong diagnostics: {diagnostics}")
        yield elapsed


def edit(setup: Setup) -> Rows:
    cold = setup.cold(setup.project(1))
    yield (
        f"cold check, {size(setup.project(1))}",
        f"{1000 * cold.wall:.0f} ms. {cold.stdout.splitlines()[-1]}",
    )
    for files in (setup.project(1), setup.project(setup.project_files)):
        with closing(Client(setup.binary, files[0])) as client:
            seconds = list(itertools.islice(timed_edits(client), TIMED_EDITS))
        share = statistics.median(seconds) / cold.wall
        yield f"edit to diagnostic, {size(files)}", f"{spread(seconds)}; {share:.2f} of that cold check"


def hover(setup: Setup) -> Rows:
    """The load is the first analysis of the files that are not open."""
    seconds: dict[bool, list[float]] = {True: [], False: []}
    with closing(Client(setup.binary, setup.project(setup.project_files)[0])) as client:
        places = [(number, line.find(programs.WALKER)) for number, line in enumerate(client.lines)]
        deadline = time.perf_counter() + HOVER_SECONDS
        for place in itertools.cycle(place for place in places if place[1] >= 0):
            started = time.perf_counter()
            if started > deadline:
                break
            if not client.hover(*place):
                sys.exit(f"no hover on line {place[0] + 1}")
            seconds[client.busy].append(time.perf_counter() - started)
            time.sleep(0.01)
    for busy, label in ((True, "while the server reports progress"), (False, "otherwise")):
        if seconds[busy]:
            yield f"hover {label}", f"{spread(seconds[busy])} ({len(seconds[busy])} hovers)"


def scaling(setup: Setup) -> Rows:
    small = setup.cold(setup.project(1), threads=1)
    tenfold = {"one file": setup.project(1, 10 * programs.MODULES_PER_FILE), "ten files": setup.project(10)}
    for label, files in tenfold.items():
        large = setup.cold(files, threads=1)
        times = f"{large.cpu / small.cpu:.1f} times the CPU time ({large.cpu:.2f} s)"
        memory = f"{large.peak_mb / small.peak_mb:.1f} times the memory ({large.peak_mb:.0f} MB)"
        yield f"ten times the code, in {label}", f"{times}, {memory}"


def cores(setup: Setup) -> Rows:
    files = setup.project(10)
    one, two = setup.cold(files, threads=1), setup.cold(files, threads=2)
    same = "the same" if one.stdout == two.stdout else "DIFFERENT"
    yield f"two cores against one, {size(files)}", f"{one.wall / two.wall:.2f} times as fast, {same} output"


def memory(setup: Setup) -> Rows:
    with closing(Client(setup.binary, setup.project(1)[0])) as client:
        edits = enumerate(itertools.islice(timed_edits(client), setup.edits), start=1)
        first, last = (
            client.resident_mb() for count, _ in edits if count in (FIRST_MEMORY_READING, setup.edits)
        )
    comparison = f"{last / first:.2f} times that after {FIRST_MEMORY_READING}"
    yield f"memory after {setup.edits:,} edits", f"{last:.0f} MB, {comparison}"


PARTS: dict[str, Callable[[Setup], Rows]] = {
    part.__name__: part for part in (edit, hover, scaling, cores, memory)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--binary", type=Path, default=measure.DEFAULT_BINARY)
    parser.add_argument("--runs", type=int, default=3, help="the median of so many cold checks counts")
    parser.add_argument("--edits", type=int, default=10_000, help="before the last memory reading")
    parser.add_argument("--project-files", type=int, default=34, help="of 3,000 lines each")
    options = parser.parse_args()
    if min(options.runs, options.project_files) < 1 or options.edits <= FIRST_MEMORY_READING:
        parser.error(f"the counts must be positive, and --edits above {FIRST_MEMORY_READING}")
    if not options.binary.is_file():
        parser.error(f"{options.binary} does not exist; run `cargo build --release`")
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(options.binary, Path(scratch), options.runs, options.edits, options.project_files)
        measure.print_table(
            [("work", "result"), *(row for name in options.only for row in PARTS[name](setup))]
        )


if __name__ == "__main__":
    main()
