"""Long work on the event loop, cut into slices so that polls and stops run in between.

A stop needs several iterations of the loop to reach the wire. If busy tasks only yielded, each
iteration would run a slice of every one. So they take turns, and an iteration runs one slice.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

SLICE_SECONDS = 0.001
_T = TypeVar("_T")
_P = ParamSpec("_P")
_worker = ThreadPoolExecutor(1, "worker")


class Slices:
    def __init__(self) -> None:
        self._queue = asyncio.Lock()
        self._ends_at = 0.0

    async def pause(self) -> None:
        if time.perf_counter() >= self._ends_at:
            async with self._queue:
                await asyncio.sleep(0)
            self._ends_at = time.perf_counter() + SLICE_SECONDS


_shared: dict[asyncio.AbstractEventLoop, Slices] = {}


async def pause() -> None:
    """Call it between small steps. It returns at once while the current slice lasts."""
    loop = asyncio.get_running_loop()
    if loop not in _shared:
        for closed in [each for each in list(_shared) if each.is_closed()]:
            del _shared[closed]
        _shared[loop] = Slices()
    await _shared[loop].pause()


async def sliced(items: Iterable[_T]) -> AsyncIterator[_T]:
    """Iterate over a copy of the items, with a `pause` before each."""
    for item in list(items):
        await pause()
        yield item


async def gathered(parts: Iterable[_T]) -> list[_T]:
    """All that a generator makes, with a `pause` after each part."""
    made = []
    for part in parts:
        made.append(part)
        await pause()
    return made


async def computed(work: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """For work that can't be cut into slices, and never waits for a disk or the network.

    All of it shares one thread, since the loop competes for Python's lock with each busy one.
    """
    return await asyncio.get_running_loop().run_in_executor(_worker, partial(work, *args, **kwargs))
