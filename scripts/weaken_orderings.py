#!/usr/bin/env python3
"""Weakens each memory ordering in turn, and reports whether a loom model notices.

The models are built once, and src/sync/modelled.rs weakens an ordering at run time. A first pass
finds out which models reach which atomic operation, so a weakening is tried only against those.

The exit status is 1 if a weakening survives without a reason in
loom-tests/surviving_orderings.toml, or if a reason there no longer applies. It is 2 if the models
cannot be built, or fail before anything is weakened. Needs Python 3.11.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import time
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REASONS = Path("loom-tests/surviving_orderings.toml")
# The stand-ins themselves, what needs a feature, and what uses the standard atomics.
UNMODELLED = [Path("src/sync"), Path("src/web"), Path("src/close/alarm.rs")]
MODEL_TIMEOUT_SECONDS = 300

WEAKER = {
    "Acquire": ["Relaxed"],
    "Release": ["Relaxed"],
    "AcqRel": ["Acquire", "Release"],
    "SeqCst": ["Relaxed"],
}
ORDERING = re.compile(rf"\b({'|'.join(WEAKER)})\b")
NOT_CODE = re.compile(r'//.*|"(?:\\.|[^"\\\n])*"|^\s*use [^;]*;', re.MULTILINE)
FUNCTION = re.compile(r"^( *).*?\bfn (\w+)", re.MULTILINE)
IMPL = re.compile(r"^(?:unsafe )?impl(?:<.*?>)? (?:.* for )?(\w+)", re.MULTILINE)

OPERATION = re.compile(r"\.(load|store|swap|fetch_\w+|compare_exchange\w*|update|try_update)\(")
ANY_ORDERING = re.compile(rf"\b(Relaxed|{'|'.join(WEAKER)})\b")
REACHED = re.compile(r"^reached \S*?(src/\S+) (\w+)$", re.MULTILINE)
# How else an operation can end than `done`.
OTHER_ENDS = {
    "compare_exchange": ["refused"],
    "update": ["retried"],
    "try_update": ["refused", "retried"],
}


class Broken(Exception):
    """No verdict is possible."""


@dataclass(frozen=True)
class Operation:
    """One call of an atomic's method."""

    # As `file:line:column`.
    site: str
    function: str
    method: str
    orderings: tuple[str, ...]


@dataclass(frozen=True)
class Mutant:
    # Made of the file, the function and the change, so that it outlives unrelated edits.
    name: str
    site: str
    experiment: str


def enclosing_function(code: str, position: int) -> str:
    functions = list(FUNCTION.finditer(code, 0, position))
    if not functions:
        return "(top level)"
    indent, function = functions[-1].groups()
    impls = IMPL.findall(code, 0, position)
    return f"{impls[-1]}::{function}" if indent and impls else function


def own_arguments(code: str, start: int) -> str:
    """The arguments that begin at `start`, less whatever they have in brackets."""
    depth, kept = 0, []
    for character in code[start:]:
        depth += (character in "({[") - (character in ")}]")
        if depth < 0:
            break
        if depth == 0:
            kept.append(character)
    return "".join(kept)


def find_operations() -> Iterator[Operation]:
    for file in sorted((ROOT / "src").rglob("*.rs")):
        path = file.relative_to(ROOT)
        if any(path.is_relative_to(skipped) for skipped in UNMODELLED):
            continue
        source = file.read_text(encoding="utf-8")
        code = NOT_CODE.sub(lambda match: re.sub(r".", " ", match[0]), source)
        unplaced = len(ORDERING.findall(code))
        for match in OPERATION.finditer(code):
            if orderings := tuple(ANY_ORDERING.findall(own_arguments(code, match.end()))):
                at = match.start(1)
                line, column = code.count("\n", 0, at) + 1, at - code.rfind("\n", 0, at)
                function = f"{path.as_posix()} {enclosing_function(code, at)}"
                unplaced -= sum(ordering in WEAKER for ordering in orderings)
                yield Operation(f"{path.as_posix()}:{line}:{column}", function, match[1], orderings)
        if unplaced:
            raise Broken(f"{path} has an ordering that is no argument of an atomic operation")


def find_mutants(operations: list[Operation]) -> Iterator[Mutant]:
    seen: Counter[str] = Counter()
    for operation in operations:
        for number, ordering in enumerate(operation.orderings):
            place = f"{operation.function} {ordering}"
            seen[place] += 1
            if seen[place] > 1:
                place += f" #{seen[place]}"
            for weaker in WEAKER.get(ordering, []):
                experiment = f"{operation.site}:{number}:{weaker}"
                yield Mutant(f"{place} to {weaker}", operation.site, experiment)


def read_reasons(root: Path) -> dict[str, str]:
    try:
        table = tomllib.loads((root / REASONS).read_text(encoding="utf-8"))
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise Broken(f"cannot read {REASONS}: {error}") from error
    for name, reason in table.items():
        if not isinstance(reason, str) or not reason.strip():
            raise Broken(f"{REASONS}: the reason for `{name}` must be text, and not empty")
    return {name: " ".join(reason.split()) for name, reason in table.items()}


def build() -> str:
    command = ["cargo", "test", "--package", "loom-tests", "--test", "models", "--no-run"]
    command += ["--message-format=json-render-diagnostics"]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    if built.returncode != 0:
        raise Broken(f"the models do not build:\n{built.stderr}")
    messages = map(json.loads, built.stdout.splitlines())
    return str(next(filter(None, (message.get("executable") for message in messages))))


class Models:
    """The models, and what each of them reaches. Each runs in a process of its own."""

    def __init__(self, preemptions: int | None, budget: float) -> None:
        self.binary, self.budget = build(), budget
        self.environment = os.environ | {"RUST_BACKTRACE": "0"}
        if preemptions is not None:
            self.environment["LOOM_MAX_PREEMPTIONS"] = str(preemptions)
        self.seconds: dict[str, float] = {}
        self.reaching: defaultdict[str, set[str]] = defaultdict(set)
        self.ends: defaultdict[str, set[str]] = defaultdict(set)
        self.noticed: defaultdict[str, Counter[str]] = defaultdict(Counter)
        listed = subprocess.run([self.binary, "--list"], capture_output=True, text=True, check=True)
        for name in re.findall(r"^(\S+): test$", listed.stdout, re.MULTILINE):
            start = time.monotonic()
            ran = self.run(name, "trace")
            if ran.returncode != 0:
                raise Broken(f"{name} fails with nothing weakened")
            self.seconds[name] = time.monotonic() - start
            for site, end in REACHED.findall(ran.stderr):
                self.reaching[site].add(name)
                self.ends[site].add(end)

    def run(self, name: str, experiment: str) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                [self.binary, "--exact", name, "--nocapture"],
                cwd=ROOT,
                env=self.environment | {"SLOTWIRE_EXPERIMENT": experiment},
                capture_output=True,
                text=True,
                errors="replace",
                timeout=MODEL_TIMEOUT_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            raise Broken(f"{name} did not end within {MODEL_TIMEOUT_SECONDS} s") from error

    def first_to_notice(self, mutant: Mutant) -> tuple[str | None, int]:
        """Also returns how many models there was no time for."""
        # What has noticed a change in this file is likely to notice the next. Then the quickest.
        noticed = self.noticed[mutant.site.split(":")[0]]
        names = sorted(self.reaching[mutant.site], key=lambda it: (-noticed[it], self.seconds[it]))
        deadline = time.monotonic() + self.budget
        for tried, name in enumerate(names):
            if time.monotonic() > deadline:
                return None, len(names) - tried
            if self.run(name, mutant.experiment).returncode != 0:
                noticed[name] += 1
                return name, 0
        return None, 0


def print_coverage(models: Models, operations: list[Operation]) -> None:
    reached = 0
    for operation in operations:
        ends = models.ends[operation.site]
        reached += bool(ends)
        possible = ["done", *OTHER_ENDS.get(operation.method, [])]
        missing = [end for end in possible if end not in ends]
        if missing:
            what = " or ".join(missing) if ends else "reached"
            print(f"{operation.site} {operation.function.split()[1]}: never {what}")
    print(f"{reached} of {len(operations)} atomic operations are reached", flush=True)


def judge(models: Models, mutants: list[Mutant], reasons: dict[str, str]) -> Counter[str]:
    verdicts: Counter[str] = Counter()
    for mutant in mutants:
        (model, untried), reason = models.first_to_notice(mutant), reasons.get(mutant.name)
        if model and reason:
            verdict, detail = "STALE", f"{model} notices it, so remove its reason"
        elif model:
            verdict, detail = "noticed", model
        elif reason:
            verdict, detail = "explained", reason
        elif untried:
            verdict, detail = "undecided", f"there was no time for {untried} models"
        else:
            verdict, detail = "SURVIVED", f"add a model, weaken it, or give a reason in {REASONS}"
        verdicts[verdict] += 1
        print(f"{verdict:9} {mutant.name}\n{'':9}   {detail}", flush=True)
    return verdicts


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filters", nargs="*", help="try only mutants whose name has one of these")
    parser.add_argument("--list", action="store_true", help="name the mutants, and run nothing")
    parser.add_argument("--coverage", action="store_true", help="only say what no model reaches")
    parser.add_argument("--preemptions", type=int, help="replace the bound of every model")
    parser.add_argument("--budget", type=float, default=math.inf, help="seconds for each mutant")
    return parser.parse_args()


def run(arguments: argparse.Namespace) -> int:
    operations = list(find_operations())
    mutants, reasons = list(find_mutants(operations)), read_reasons(ROOT)
    orphans = sorted(reasons.keys() - {mutant.name for mutant in mutants})
    for name in orphans:
        print(f"{'STALE':9} {name}\n{'':9}   has a reason, but is not in the source", flush=True)

    filters = arguments.filters or [""]
    chosen = [mutant for mutant in mutants if any(text in mutant.name for text in filters)]
    if not chosen:
        raise Broken("no mutant matches. `--list` without a filter names them all")
    if arguments.list:
        print("\n".join(mutant.name for mutant in chosen))
        return int(bool(orphans))

    models = Models(arguments.preemptions, arguments.budget)
    print_coverage(models, operations)
    if arguments.coverage:
        return 0
    verdicts = judge(models, chosen, reasons) + Counter(STALE=len(orphans))
    print(", ".join(f"{count} {verdict.lower()}" for verdict, count in verdicts.most_common()))
    return int(verdicts["SURVIVED"] + verdicts["STALE"] > 0)


def main() -> int:
    try:
        return run(parse_arguments())
    except Broken as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
