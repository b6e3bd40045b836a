"""A module for each target.

Each has `seeds()`, which gives inputs to begin with, and `check(data, folder)`, which raises if
the bridge mishandles one. `folder` is for its files. A target whose input is a document also has
`FORM`, by which it is changed. One that is slow to set up has `checking(folder)` in place of
`check`. None of them needs atheris, or opens a port.
"""

import contextlib
import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

PROJECT = Path(__file__).parents[2]
NAMES = [module.name for module in pkgutil.iter_modules(__path__)]


def load(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")


def checking(
    target: ModuleType, folder: Path
) -> contextlib.AbstractContextManager[Callable[[bytes], None]]:
    """It gives the function that checks one input."""
    if hasattr(target, "checking"):
        return target.checking(folder)
    return contextlib.nullcontext(lambda data: target.check(data, folder))
