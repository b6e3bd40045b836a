"""Keeping the garbage collector's pauses short, since polls and stops wait for each of them.

A full collection looks at every object, and takes 100 ms or more in a bridge with OPC UA. So
whatever has lived for a while is frozen. A frozen object is still freed with its last reference;
only a cycle of them stays (see model/cycles.py), until the heap has grown enough to matter.
"""

import asyncio
import contextlib
import gc
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from bridge.host.plant import HostedPlant

TEND_SECONDS = 0.1
_HURRIED_SECONDS = 0.015  # a reload makes 200,000 objects a second
MAX_UNFROZEN = 8_000  # objects, which a collection looks through in about 10 ms
SWEEP_AT_GROWTH = 3
_LEAST_BLOCKS = 1_000_000  # one client's largest subscription would triple a smaller heap
_BLOCKS_PER_DRIVE = 2000  # what a drive that a reload adds may allocate without counting as growth
_SKIPPED = 9  # tends in a row, while the heap is quiet. Each costs as much as several polls


def _count_oldest() -> int:
    # In one C call. A thread that ran while the list exists could not finish building a tuple.
    return next(map(len, map(gc.get_objects, [2])))


class Heap:
    def __init__(self, count_drives: Callable[[], int]) -> None:
        gc.freeze()
        gc.set_threshold(700, 10, 10)  # Python's own, which the start-up had raised
        self._count_drives = count_drives
        self._swept_size, self._swept_drives = sys.getallocatedblocks(), count_drives()
        self._skips_left = self._collections = 0
        self._is_crowded = self.is_growing = False

    def tend(self) -> None:
        """One collection at most, so that a stop never waits for two."""
        if self._is_crowded:
            self._freeze()
            return
        self.is_growing = gc.get_count()[2] != self._collections  # growth makes Python collect
        if not self.is_growing and self._skips_left:
            self._skips_left -= 1
            return
        # Python counts only net growth, so objects that replace others would pile up unseen.
        gc.collect(1)
        self._collections = gc.get_count()[2]
        self._is_crowded = _count_oldest() > MAX_UNFROZEN
        self._skips_left = 0 if self._is_crowded else _SKIPPED

    def _freeze(self) -> None:
        self._is_crowded = False
        added = max(0, self._count_drives() - self._swept_drives)
        usual = max(self._swept_size, _LEAST_BLOCKS) + _BLOCKS_PER_DRIVE * added
        sweep = sys.getallocatedblocks() > SWEEP_AT_GROWTH * usual
        if sweep:
            gc.unfreeze()
        gc.collect()
        gc.freeze()
        if sweep:
            self._swept_size, self._swept_drives = sys.getallocatedblocks(), self._count_drives()


async def _tend_for_ever(heap: Heap) -> None:
    while True:
        await asyncio.sleep(_HURRIED_SECONDS if heap.is_growing else TEND_SECONDS)
        heap.tend()


@contextlib.asynccontextmanager
async def with_short_gc_pauses(
    opening: AbstractAsyncContextManager[HostedPlant],
) -> AsyncIterator[HostedPlant]:
    """Enter `opening`, freeze what it made, and then keep pauses short."""
    async with opening as plant:
        heap = Heap(lambda: len(plant.drives))
        tending = asyncio.create_task(_tend_for_ever(heap), name="garbage collector")
        try:
            yield plant
        finally:
            tending.cancel()
