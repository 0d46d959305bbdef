#!/usr/bin/env python3
"""Weakens each memory ordering in turn, and reports whether a loom model notices.

The work is done on a temporary copy. The exit status is 1 if a weakening survives without a reason
in loom-tests/surviving_orderings.toml, or if a reason there no longer applies. It is 2 if the
models cannot be built, or fail before anything is weakened. Needs Python 3.11.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REASONS = Path("loom-tests/surviving_orderings.toml")
STAND_INS = Path("src/sync/modelled.rs")
# The models are built without features, so they cannot notice a change here.
UNMODELLED = Path("src/web")
MODEL_TIMEOUT_SECONDS = 600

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


class Broken(Exception):
    """No verdict is possible."""


@dataclass(frozen=True)
class Mutant:
    # Made of the file, the function and the change, so that it outlives unrelated edits.
    name: str
    path: Path
    weakened_source: str


def enclosing_function(code: str, position: int) -> str:
    functions = list(FUNCTION.finditer(code, 0, position))
    if not functions:
        return "(top level)"
    indent, function = functions[-1].groups()
    impls = IMPL.findall(code, 0, position)
    return f"{impls[-1]}::{function}" if indent and impls else function


def find_mutants(root: Path) -> Iterator[Mutant]:
    for file in sorted((root / "src").rglob("*.rs")):
        path = file.relative_to(root)
        if path == STAND_INS or path.is_relative_to(UNMODELLED):
            continue
        source = file.read_text(encoding="utf-8")
        code = NOT_CODE.sub(lambda match: re.sub(r".", " ", match[0]), source)
        seen: Counter[str] = Counter()
        for match in ORDERING.finditer(code):
            place = f"{path.as_posix()} {enclosing_function(code, match.start())} {match[0]}"
            seen[place] += 1
            if seen[place] > 1:
                place += f" #{seen[place]}"
            for weaker in WEAKER[match[0]]:
                weakened = source[: match.start()] + weaker + source[match.end() :]
                yield Mutant(f"{place} to {weaker}", path, weakened)


def read_reasons(root: Path) -> dict[str, str]:
    try:
        table = tomllib.loads((root / REASONS).read_text(encoding="utf-8"))
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise Broken(f"cannot read {REASONS}: {error}") from error
    for name, reason in table.items():
        if not isinstance(reason, str) or not reason.strip():
            raise Broken(f"{REASONS}: the reason for `{name}` must be text, and not empty")
    return {name: " ".join(reason.split()) for name, reason in table.items()}


class Models:
    """The models of one copy of the project. Each runs in a process of its own."""

    def __init__(self, root: Path, target_dir: Path) -> None:
        self.root = root
        self.target_dir = target_dir
        binary = self.build()
        listed = subprocess.run([binary, "--list"], capture_output=True, text=True, check=True)
        names = re.findall(r"^(\S+): test$", listed.stdout, re.MULTILINE)
        seconds: dict[str, float] = {}
        for name in names:
            start = time.monotonic()
            if not self.passes(binary, name):
                raise Broken(f"{name} fails with nothing weakened")
            seconds[name] = time.monotonic() - start
        # Quickest first, since the first failure settles a mutant.
        self.names = sorted(names, key=seconds.__getitem__)

    def build(self) -> str:
        command = ["cargo", "test", "--package", "loom-tests", "--test", "models", "--no-run"]
        command += ["--message-format=json-render-diagnostics", f"--target-dir={self.target_dir}"]
        built = subprocess.run(command, cwd=self.root, capture_output=True, text=True, check=False)
        if built.returncode != 0:
            raise Broken(f"the models do not build:\n{built.stderr}")
        messages = map(json.loads, built.stdout.splitlines())
        return str(next(filter(None, (message.get("executable") for message in messages))))

    def passes(self, binary: str, name: str) -> bool:
        try:
            ran = subprocess.run(
                [binary, "--exact", name],
                cwd=self.root,
                env=os.environ | {"RUST_BACKTRACE": "0"},
                capture_output=True,
                timeout=MODEL_TIMEOUT_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            raise Broken(f"{name} did not end within {MODEL_TIMEOUT_SECONDS} s") from error
        return ran.returncode == 0

    def first_to_notice(self, mutant: Mutant) -> str | None:
        file = self.root / mutant.path
        original = file.read_bytes()
        file.write_text(mutant.weakened_source, encoding="utf-8")
        try:
            binary = self.build()
            return next((name for name in self.names if not self.passes(binary, name)), None)
        finally:
            file.write_bytes(original)


def judge(models: Models, mutants: list[Mutant], reasons: dict[str, str]) -> Counter[str]:
    verdicts: Counter[str] = Counter()
    for mutant in mutants:
        model, reason = models.first_to_notice(mutant), reasons.get(mutant.name)
        if model and reason:
            verdict, detail = "STALE", f"{model} notices it, so remove its reason"
        elif model:
            verdict, detail = "noticed", model
        elif reason:
            verdict, detail = "explained", reason
        else:
            verdict, detail = "SURVIVED", f"add a model, weaken it, or give a reason in {REASONS}"
        verdicts[verdict] += 1
        print(f"{verdict:9} {mutant.name}\n{'':9}   {detail}", flush=True)
    return verdicts


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filters", nargs="*", help="try only mutants whose name has one of these")
    parser.add_argument("--list", action="store_true", help="name the mutants, and run nothing")
    parser.add_argument("--target-dir", type=Path, help="keep the build here, for the next run")
    return parser.parse_args()


def run(arguments: argparse.Namespace, copy: Path) -> int:
    # New timestamps, so that a kept build of an earlier mutant is never taken for current.
    ignore = shutil.ignore_patterns(".git", "target", "corpus")
    shutil.copytree(ROOT, copy, ignore=ignore, copy_function=shutil.copy)
    mutants, reasons = list(find_mutants(copy)), read_reasons(copy)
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

    models = Models(copy, (arguments.target_dir or copy / "target").resolve())
    verdicts = judge(models, chosen, reasons) + Counter(STALE=len(orphans))
    print(", ".join(f"{count} {verdict.lower()}" for verdict, count in verdicts.most_common()))
    return int(verdicts["SURVIVED"] + verdicts["STALE"] > 0)


def main() -> int:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory(prefix="weaken-orderings-") as directory:
        try:
            return run(arguments, Path(directory) / "slotwire")
        except Broken as error:
            print(f"error: {error}", file=sys.stderr)
            return 2


if __name__ == "__main__":
    sys.exit(main())
