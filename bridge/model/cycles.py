"""Freeing what has ended, such as a session or whatever a reload replaces.

A running bridge freezes the objects that have lived for a while, and the garbage collector does not
look at those. So a cycle among them must be avoided, or else be taken apart.
"""

import asyncio
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

RELEASE_AFTER = 60.0  # seconds, after which no request that began before still uses an object

_P = ParamSpec("_P")
_R = TypeVar("_R")


def weakly(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """For a part that calls its owner back."""
    alive: Any = weakref.WeakMethod(method)
    return lambda *given, **named: alive()(*given, **named)


def release_later(release: Callable[..., None], *what: object) -> None:
    asyncio.get_running_loop().call_later(RELEASE_AFTER, release, *what)


def take_apart(*parts: object) -> None:
    """They lose all their attributes."""
    for part in parts:
        getattr(part, "__dict__", {}).clear()
