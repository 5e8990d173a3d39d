#!/usr/bin/env python3
"""Delete one statement at a time from each correct fixture, and compare heapshape with AddressSanitizer.

A mutant that fails under the sanitizer must never be called safe, and should get a definite finding.
The exit status is 1 if one is called safe, or if fewer than 95% are found.
"""

import argparse
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

SEEDS = 12
RUN_SECONDS = 1
CHECK_SECONDS = 20
REQUIRED_SHARE = 0.95
FLAGS = ["-w", "-fsanitize=address", "-ftrivial-auto-var-init=pattern"]
SANITIZER_OPTIONS = "symbolize=0:detect_stack_use_after_return=1:hard_rss_limit_mb=1000"
SEEDER = """#include <stdlib.h>
__attribute__((constructor)) static void seed(void) { srand(atoi(getenv("MUTANT_SEED"))); }
"""
# Running out of stack or memory is not among the faults that `safe` rules out.
EXHAUSTION = ("stack-overflow", "out-of-memory", "allocation-size-too-big", "requested")
PASSES, BROKEN = "passes", "does not compile"

TOKEN = re.compile(
    r"""//.*|/\*(?s:.*?)\*/|^[ \t]*#(?:\\\n|.)*|("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\w+|\S)""", re.M
)


class Statements:
    """Finds the statements in C text, nested ones too, without knowing its types."""

    def __init__(self, text: str) -> None:
        self.tokens = [match for match in TOKEN.finditer(text) if match[1]]
        self.spans: list[tuple[int, int]] = []
        at = 0
        while at < len(self.tokens):
            opens_body = self.word(at) == "{" and self.word(at - 1) == ")"
            at = self.statement(at) if opens_body else self.skip(at)

    def word(self, at: int) -> str:
        return self.tokens[at][1] if at < len(self.tokens) else ""

    def skip(self, at: int) -> int:
        """The index after one token, or after a whole bracket."""
        closer = {"(": ")", "[": "]", "{": "}"}.get(self.word(at))
        at += 1
        if closer is None:
            return at
        while self.word(at) not in (closer, ""):
            at = self.skip(at)
        return at + 1

    def past(self, at: int, end: str) -> int:
        while self.word(at) not in (end, ""):
            at = self.skip(at)
        return at + 1

    def statement(self, start: int) -> int:
        first, second = self.word(start), self.word(start + 1)
        if first == "{":
            at = start + 1
            while self.word(at) not in ("}", ""):
                at = self.statement(at)
            return at + 1
        if first == "case" or second == ":":
            return self.past(start, ":")
        if first == "do":
            end = self.past(self.statement(start + 1), ";")
        elif first in ("if", "for", "while", "switch") or (
            second == "(" and self.word(self.skip(start + 1)) == "{"
        ):
            end = self.statement(self.skip(start + 1))
            if first == "if" and self.word(end) == "else":
                end = self.statement(end + 1)
        else:
            end = self.past(start, ";")
        self.spans.append((self.tokens[start].start(), self.tokens[end - 1].end()))
        return end


@dataclass(frozen=True)
class Mutant:
    fixture: Path
    line: int
    deleted: str
    text: str

    def __str__(self) -> str:
        return f"{self.fixture}:{self.line}: without `{self.deleted}`"


def mutants(fixture: Path) -> Iterator[Mutant]:
    text = fixture.read_text(encoding="utf-8")
    if not re.search(r"// verdict: (safe|quiet)", text) or not re.search(r"\bmain\(", text):
        return
    for start, end in sorted(Statements(text).spans):
        deleted = text[start:end]
        rest = text[:start] + ";" + "\n" * deleted.count("\n") + text[end:]
        yield Mutant(fixture, text.count("\n", 0, start) + 1, deleted.splitlines()[0], rest)


class Sanitizer:
    """Says how a mutant fares under AddressSanitizer, and remembers it."""

    def __init__(self, compiler: str, cache: Path, headers: str, scratch: Path) -> None:
        self.compiler, self.cache = compiler, cache
        self.setup = repr((compiler, FLAGS, SANITIZER_OPTIONS, SEEDS, headers))
        self.seeder = scratch / "seeder.o"
        cache.mkdir(parents=True, exist_ok=True)
        trial = [compiler, *FLAGS, "-c", "-xc", "-", "-o", str(self.seeder)]
        if subprocess.run(trial, input=SEEDER, text=True, check=False).returncode:
            sys.exit(f"`{compiler}` cannot build with AddressSanitizer")

    def outcome(self, mutant: Mutant, source: Path) -> str:
        entry = self.cache / hashlib.sha256((self.setup + mutant.text).encode()).hexdigest()
        if not entry.exists():
            entry.write_text(self.run(mutant, source))
        return entry.read_text()

    def run(self, mutant: Mutant, source: Path) -> str:
        program = source.with_suffix("")
        build = [
            self.compiler,
            *FLAGS,
            f"-I{mutant.fixture.parent}",
            str(source),
            str(self.seeder),
            f"-o{program}",
        ]
        if subprocess.run(build, capture_output=True, check=False).returncode:
            return BROKEN
        hangs = 0
        for seed in range(1, SEEDS + 1):
            environment = os.environ | {"MUTANT_SEED": str(seed), "ASAN_OPTIONS": SANITIZER_OPTIONS}
            try:
                errors = subprocess.run(
                    [program],
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.PIPE,
                    timeout=RUN_SECONDS,
                    check=False,
                ).stderr.decode(errors="replace")
            except subprocess.TimeoutExpired:
                hangs += 1
                if hangs == 2:
                    break
                continue
            fault = re.search(
                r"ERROR: (?:Address|Leak)Sanitizer: (?:attempting |detected memory )?([\w-]+)", errors
            )
            if fault and fault[1] not in EXHAUSTION:
                return f"{fault[1]} with seed {seed}"
        return PASSES


def verdict(binary: str, mutant: Mutant, source: Path) -> str:
    command = [binary, "check", "--format", "json", str(source), "--", f"-I{mutant.fixture.parent.resolve()}"]
    try:
        answer = subprocess.run(command, capture_output=True, timeout=CHECK_SECONDS, check=False)
        return str(json.loads(answer.stdout)["files"][0]["verdict"])
    except subprocess.TimeoutExpired:
        return "timeout"
    except ValueError:
        return "crash"


def main() -> int:
    cache_home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "binary", nargs="?", help="the heapshape executable; without it, only the cache is filled"
    )
    parser.add_argument("--fixtures", type=Path, default=Path(__file__).parent.parent / "tests" / "fixtures")
    parser.add_argument("--cache", type=Path, default=cache_home / "heapshape" / "mutants")
    parser.add_argument("--cc", default="gcc", help="a compiler with AddressSanitizer")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    for program in filter(None, (args.binary, args.cc)):
        if not shutil.which(program):
            parser.error(f"`{program}` is not an executable")
    work = [mutant for fixture in sorted(args.fixtures.rglob("*.c")) for mutant in mutants(fixture)]
    if not work:
        parser.error(f"{args.fixtures} has no correct fixture with a `main`")
    headers = "".join(header.read_text(encoding="utf-8") for header in sorted(args.fixtures.rglob("*.h")))

    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(args.jobs) as pool:
        sanitizer = Sanitizer(args.cc, args.cache, headers, Path(scratch))

        def judge(mutant: Mutant) -> tuple[str, str | None]:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                source = Path(folder) / mutant.fixture.name
                source.write_text(mutant.text, encoding="utf-8")
                outcome = sanitizer.outcome(mutant, source)
                asked = args.binary and outcome not in (PASSES, BROKEN)
                return outcome, verdict(args.binary, mutant, source) if asked else None

        for mutant, (outcome, answer) in zip(work, pool.map(judge, work)):
            counts[outcome if outcome in (PASSES, BROKEN) else "fails"] += 1
            if answer:
                counts[answer] += 1
            if answer not in (None, "unsafe"):
                print(
                    f"{'WRONG SAFE' if answer == 'safe' else f'missed ({answer})'}: {mutant}: {outcome}",
                    flush=True,
                )

    print(
        f"{len(work)} mutants: {counts[BROKEN]} do not compile, {counts[PASSES]} pass, {counts['fails']} fail"
    )
    if not args.binary:
        return 0
    share = counts["unsafe"] / max(counts["fails"], 1)
    print(f"of those that fail: {counts['unsafe']} found ({share:.1%}), {counts['safe']} wrongly called safe")
    return int(counts["safe"] > 0 or share < REQUIRED_SHARE)


if __name__ == "__main__":
    sys.exit(main())
