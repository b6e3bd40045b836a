"""Fuzz the parsers, one after another. It exits with 1 if it finds a fault."""

import argparse
import importlib.util
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from fuzz import targets

WORK = targets.PROJECT / "build" / "fuzz"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    known = ", ".join(targets.NAMES)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {known}; else all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target (default 60)")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="give one target this input")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets).difference(targets.NAMES):
        parser.error(f"{min(unknown)} is not a target. Use one of: {known}.")
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1.")
    if arguments.replay:
        if len(arguments.targets) != 1 or not arguments.replay.is_file():
            parser.error("--replay takes one target, and a file that exists.")
        target = targets.load(arguments.targets[0])
        with (
            tempfile.TemporaryDirectory() as folder,
            targets.checking(target, Path(folder)) as check,
        ):
            check(arguments.replay.read_bytes())
        return 0
    if not importlib.util.find_spec("atheris"):
        parser.error("It needs atheris: pip install -c constraints.txt -e '.[fuzz]'")
    sound = [_fuzz(name, arguments.seconds) for name in arguments.targets or targets.NAMES]
    return 0 if all(sound) else 1


def _fuzz(name: str, seconds: int) -> bool:
    """In a process of its own, since libFuzzer ends the one that it runs in."""
    work = WORK / name
    work.mkdir(parents=True, exist_ok=True)
    with (work / "log").open("wb") as file, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fuzz.campaign", name, str(seconds), work, folder]
        ended = subprocess.run(command, cwd=targets.PROJECT, stdout=file, stderr=file)
    log = (work / "log").read_text(errors="replace")
    faults = re.findall(r"^FAULT (.*)", log, re.MULTILINE)
    tallies = re.findall(r"^#(\d+)\s+(?:INITED|DONE) +cov: (\d+)", log, re.MULTILINE)
    if ended.returncode or len(tallies) != 2:
        faults.append(f"It ended early. See {work / 'log'}")
    else:
        (_, before), (runs, after) = tallies
        print(f"{name}: {runs} runs, coverage from {before} to {after} edges", flush=True)
    for fault in faults:
        print(f"{name}: {fault}", flush=True)
    return not faults


if __name__ == "__main__":
    sys.exit(main())
