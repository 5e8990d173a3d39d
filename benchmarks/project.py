#!/usr/bin/env python3
"""Measures heapshape on a C project beside the Clang analyzer and `gcc -fsyntax-only`.

All three get the same files and the flags after `--`. The peers take one file at a time.
"""

import argparse
import json
import shutil
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import measure
from measure import Cost

CLANG_CHECKS = "--checks=-*,clang-analyzer-core.*,clang-analyzer-unix.Malloc"


def each_file(files: Sequence[Path], command: Callable[[Path], list[str | Path]]) -> Cost:
    """The status is the number of files that the tool could not compile."""
    costs = [measure.run(command(file)) for file in files]
    return replace(
        max(costs, key=lambda cost: cost.peak_mb),
        wall=sum(cost.wall for cost in costs),
        cpu=sum(cost.cpu for cost in costs),
        status=sum(cost.status != 0 for cost in costs),
    )


def decided(report: str) -> str:
    functions = [function for file in json.loads(report)["files"] for function in file["functions"]]
    reasons = Counter(each["reason"].split(":")[0] for each in functions if each["verdict"] == "unknown")
    count = len(functions) - reasons.total()
    unknown = ", ".join(f"{number} {reason}" for reason, number in reasons.most_common()) or "none"
    share = count / max(len(functions), 1)
    return f"Decided {count} of {len(functions)} functions ({share:.0%}). Unknown: {unknown}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, usage="%(prog)s [options] PATH... [-- CFLAGS...]")
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="C files, or folders of them")
    parser.add_argument("--binary", type=Path, default=measure.DEFAULT_BINARY)
    parser.add_argument("--clang-tidy", default="clang-tidy", help="`pip install clang-tidy` provides it")
    parser.add_argument("--gcc", default="gcc")
    parser.add_argument("--runs", type=int, default=3, help="the median run of each tool is reported")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options, flags = parser.parse_args(sys.argv[1:split]), sys.argv[split + 1 :]
    if options.runs < 1:
        parser.error("--runs must be at least 1")

    report = measure.check(options.binary, ["--format", "json", *options.paths, "--", *flags]).stdout
    files = [Path(file["path"]) for file in json.loads(report)["files"] if not file["path"].endswith(".h")]
    ours = partial(measure.check, options.binary, [*options.paths, "--", *flags])
    one_thread = measure.median_run(options.runs, partial(ours, threads=1))
    all_cores = measure.median_run(options.runs, ours)
    costs = {"heapshape": all_cores, "heapshape, one thread": one_thread}

    peers: dict[str, Callable[[Path], list[str | Path]]] = {
        "Clang analyzer": lambda file: [options.clang_tidy, "--quiet", CLANG_CHECKS, file, "--", *flags],
        "gcc -fsyntax-only": lambda file: [options.gcc, "-fsyntax-only", *flags, file],
    }
    for name, command in peers.items():
        program = command(Path())[0]
        if not shutil.which(program):
            print(f"{name} is left out: {program} was not found", file=sys.stderr)
            continue
        costs[name] = measure.median_run(options.runs, partial(each_file, files, command))
        if costs[name].status:
            print(f"{name} could not compile {costs[name].status} files; pass their flags", file=sys.stderr)

    lines = sum(file.read_bytes().count(b"\n") for file in files)
    print(f"{len(files)} files, {lines:,} lines. {decided(report)}\n")
    rows = [
        [
            name,
            f"{cost.cpu:.2f}",
            f"{cost.wall:.2f}",
            f"{cost.peak_mb:.0f}",
            f"{all_cores.cpu / cost.cpu:.3f}",
        ]
        for name, cost in costs.items()
    ]
    measure.print_table([["tool", "CPU s", "wall s", "peak MB", "heapshape's CPU / this"], *rows])
    same = "the same" if one_thread.stdout == all_cores.stdout else "DIFFERENT"
    print(f"\nAll cores against one: {one_thread.wall / all_cores.wall:.2f} times as fast, {same} output.")


if __name__ == "__main__":
    main()
