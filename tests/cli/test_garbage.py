"""A collection never has much to look through, and no garbage stays for good."""

import asyncio
import gc
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from bridge.cli import garbage
from bridge.host import drive
from bridge.host.config import load_config
from bridge.model.commands import Start, Stop
from tests.support.bench import RTU, ParkerBench
from tests.support.families import SAMPLE
from tests.support.rig import config_text
from tests.support.virtual import virtual


class Cycle:
    def __init__(self):
        self.me = self


@pytest.fixture
def drives():
    return []


@pytest.fixture
def heap(drives):
    thresholds = gc.get_threshold()
    gc.set_threshold(700, 10, 10)  # Python's own, as in a bridge
    yield garbage.Heap(drives.__len__)
    gc.set_threshold(*thresholds)
    gc.unfreeze()


def tend(heap):
    heap.tend()  # finds that there is much
    heap.tend()  # freezes it


def test_what_a_collection_looks_through_stays_small_while_the_heap_grows(heap):
    kept = []
    for _ in range(10):
        kept += ([] for _ in range(garbage.MAX_UNFROZEN // 2))
        tend(heap)
        assert len(gc.get_objects()) <= garbage.MAX_UNFROZEN + 100


def test_a_frozen_cycle_is_swept_up_once_the_heap_has_grown(heap, drives, monkeypatch):
    monkeypatch.setattr(garbage, "MAX_UNFROZEN", -1)
    cycle = Cycle()
    alive = weakref.ref(cycle)
    tend(heap)
    del cycle
    tend(heap)
    assert alive()
    monkeypatch.setattr(garbage, "SWEEP_AT_GROWTH", 0.05)
    drives += range(1_000_000)  # they would account for the growth
    tend(heap)
    assert alive()
    drives.clear()
    tend(heap)
    assert not alive()


def test_a_thread_can_build_tuples_while_the_heap_is_tended(heap):
    done, interval = threading.Event(), sys.getswitchinterval()

    def build():
        while not done.is_set():
            tuple([n] for n in range(3000))

    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor() as threads:
        building = threads.submit(build)
        try:
            for _ in range(300):
                heap.tend()
        finally:
            done.set()
            sys.setswitchinterval(interval)
    assert building.exception() is None


@pytest.fixture
def _collector_off():
    gc.freeze()  # so that a collection is quick
    gc.disable()
    yield
    gc.set_debug(0)
    gc.garbage.clear()
    gc.enable()
    gc.unfreeze()


@pytest.fixture
def _no_history_on_the_virtual_clock():
    """Its batches count too."""


@pytest.mark.usefixtures("_collector_off")
@pytest.mark.parametrize("kit", SAMPLE)
@virtual
async def test_polls_leave_no_cycles_which_the_start_up_would_freeze(tmp_path, kit):
    async with SAMPLE[kit].bench(tmp_path, poll="1s"):
        await asyncio.sleep(2)
        gc.collect()
        gc.set_debug(gc.DEBUG_SAVEALL)
        await asyncio.sleep(11)
        gc.collect()
        assert not [o for o in gc.garbage if getattr(o, "__module__", "").startswith("bridge.")]


@pytest.mark.usefixtures("_collector_off")
@virtual
async def test_what_a_reload_replaces_is_freed_though_it_is_frozen(tmp_path, monkeypatch):
    monkeypatch.setattr(drive, "RELEASE_AFTER", 1)
    async with ParkerBench(tmp_path, others={"pump2": {}}, control="keep-running") as bench:
        await bench.online()
        await bench.online("pump2")
        assert (await bench.ask(Start(20))).status == "done"
        edited, removed = bench.drive(), bench.drive("pump2")
        parts = edited.gate, edited.gate.feedback, removed.gate.parameters.cache
        alive = [weakref.ref(part) for part in parts]
        del parts, removed
        gc.collect()
        gc.freeze()
        keys = {"poll": "1s", "control": "keep-running"}
        bench.path.write_text(config_text(RTU, {"pump1": keys}))
        await bench.plant.reload(load_config(bench.path, {}))
        await asyncio.sleep(2)
        gc.collect()
        assert not [part() for part in alive if part()]
        assert (await bench.ask(Stop())).status == "done"
