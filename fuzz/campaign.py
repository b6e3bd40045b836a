"""One target under atheris. It goes on after a fault, and keeps an input for each kind."""

import hashlib
import logging
import random
import sys
import time
import traceback
from contextlib import ExitStack
from pathlib import Path

import atheris

from fuzz import targets
from fuzz.documents import mutated

_MOST_CPU_SECONDS = 3.0  # for one input, slowed as it is by the instrumentation


def run(name: str, seconds: str, work: Path, folder: Path) -> None:
    logging.disable()
    with atheris.instrument_imports(include=["bridge"]):
        target = targets.load(name)
        seeds = list(target.seeds())
        check_one = (stack := ExitStack()).enter_context(targets.checking(target, folder))
        for seed in seeds:  # much is imported only when it is first used
            check_one(seed)
    corpus = work / "corpus"
    corpus.mkdir(exist_ok=True)
    for seed in seeds:
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    kinds: set[str] = set()

    def check(data: bytes) -> None:
        began = time.process_time()
        try:
            check_one(data)
            assert time.process_time() - began < _MOST_CPU_SECONDS, "it takes too long"
        except Exception as error:
            if (kind := _kind(error)) not in kinds:
                kinds.add(kind)
                (work / kind).write_bytes(data)
                traceback.print_exc()
                print(f"FAULT {work / kind}: {ascii(str(error))[:160]}", flush=True)

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        chance = random.Random(seed)
        if form := getattr(target, "FORM", None):
            changed = mutated(form, data, chance.choice(seeds), chance, atheris.Mutate)
            if changed is not None and len(changed) <= most:
                return changed
        return atheris.Mutate(data, most)

    options = {
        "max_total_time": seconds,
        "max_len": max(1024, 2 * max(map(len, seeds))),
        "timeout": 60,
        "rss_limit_mb": 1024,
        "artifact_prefix": f"{work}/",
    }
    arguments = [name, str(corpus), *(f"-{key}={value}" for key, value in options.items())]
    atheris.Setup(arguments, check, custom_mutator=mutate)
    with stack:
        atheris.Fuzz()


def _kind(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    ours = [f for f in frames if Path(f.filename).is_relative_to(targets.PROJECT)]
    last = next(f for f in reversed(ours) if "site-packages" not in f.filename)
    return f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"


if __name__ == "__main__":
    run(sys.argv[1], sys.argv[2], Path(sys.argv[3]), Path(sys.argv[4]))
