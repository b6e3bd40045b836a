"""A collection never has much to look through, and no garbage stays for good."""

import asyncio
import gc
import sys
import threading
import types
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from asyncua import Client

from bridge.cli import garbage
from bridge.host.config import load_config
from bridge.model import cycles
from bridge.model.commands import Start, Stop
from bridge.outputs.mqtt import MqttOutput
from bridge.outputs.opcua import OpcUaOutput
from tests.support.bench import RTU, TCP, ParkerBench
from tests.support.families import SAMPLE
from tests.support.mosquitto import Mosquitto, watching
from tests.support.rig import config_text, running
from tests.support.virtual import virtual
from tests.support.waiting import free_port, until


class Cycle:
    def __init__(self):
        self.me = self


@pytest.fixture
def drives():
    return []


@pytest.fixture
def heap(drives):
    thresholds = gc.get_threshold()
    yield garbage.Heap(drives.__len__)
    gc.set_threshold(*thresholds)
    gc.unfreeze()


def tend(heap):
    heap.tend()  # finds that there is much
    heap.tend()  # freezes it


def test_what_a_collection_looks_through_stays_small_while_the_heap_grows(heap):
    kept = []
    for _ in range(10):
        kept += ([] for _ in range(garbage.MAX_UNFROZEN + 1))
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
    monkeypatch.setattr(cycles, "RELEASE_AFTER", 1)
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


def alive(*names):
    """How many objects of each of these classes there are, if no cycle is ever collected."""
    kinds = [type(each) for each in gc.get_objects()]
    ours = [kind.__name__ for kind in kinds if str(kind.__module__).startswith("bridge.")]
    return [ours.count(name) for name in names]


@pytest.mark.usefixtures("_collector_off")
@pytest.mark.parametrize("bus", [RTU, TCP], ids=["rtu", "tcp"])
@virtual
async def test_a_bus_that_a_reload_replaces_is_freed(tmp_path, monkeypatch, bus):
    monkeypatch.setattr(cycles, "RELEASE_AFTER", 1)
    async with ParkerBench(tmp_path, bus) as bench:
        await bench.online()
        old = weakref.ref(bench.drive().gate.bus.wire.port)
        bench.path.write_text(config_text(bus | {"timeout": "700ms"}, {"pump1": {}}))
        await bench.plant.reload(load_config(bench.path, {}))
        await asyncio.sleep(2)
        assert old() is None
        assert (await bench.ask(Stop())).status == "done"


@pytest.mark.usefixtures("_collector_off")
@pytest.mark.parametrize("kit", SAMPLE)
@virtual
async def test_a_poll_that_fails_leaves_no_cycle_with_the_adapter_in_it(tmp_path, kit):
    async with SAMPLE[kit].bench(tmp_path, poll="1s") as bench:
        await bench.online()
        gc.collect()
        gc.set_debug(gc.DEBUG_SAVEALL)
        bench.line.cut = True
        await until(lambda: not bench.drive().snapshot.online, seconds=60)
        await asyncio.sleep(5)
        gc.collect()
        frames = [each.f_code for each in gc.garbage if isinstance(each, types.FrameType)]
        assert not [code.co_qualname for code in frames if "adapters" in code.co_filename]


@pytest.mark.usefixtures("_collector_off")
async def test_a_removed_drive_and_a_replaced_output_are_freed(tmp_path, monkeypatch):
    monkeypatch.setattr(cycles, "RELEASE_AFTER", 0.2)
    outputs, path = {"mqtt": MqttOutput}, tmp_path / "plant.toml"
    async with Mosquitto(tmp_path) as broker, watching(broker.port) as watcher:
        config = f'[mqtt]\nurl = "{broker.url}"\nmin_interval = "1s"\nsparkplug.group = "site"\n'
        async with running(tmp_path, config, {"pump1": {}, "pump2": {}}, outputs) as rig:
            await until(lambda: watcher.payloads("spBv1.0/site/DBIRTH/plant1/pump2"))
            kinds = "HostedDrive", "RingBuffer", "Outbox", "MetricCatalogue", "Stream"
            await until(lambda: alive(*kinds) == [2, 2, 1, 1, 2])
            text = path.read_text().partition('[drives."pump2"]')[0]
            path.write_text(text.replace('min_interval = "1s"', 'min_interval = "2s"'))
            await rig.plant.reload(load_config(path, outputs))
            await until(lambda: alive(*kinds) == [1, 1, 1, 1, 2])


@pytest.mark.usefixtures("_collector_off")
async def test_an_opc_ua_session_is_freed_when_it_ends(tmp_path):
    listen = f"127.0.0.1:{free_port()}"
    async with running(tmp_path, f'[opcua]\nlisten = "{listen}"\n', None, {"opcua": OpcUaOutput}):
        async with Client(f"opc.tcp://{listen}") as client:
            subscription = await client.create_subscription(50, None)
            await subscription.subscribe_data_change(client.get_node("ns=2;s=pump1.Frequency"))
            assert alive("Session", "Processor", "DataItem") == [1, 1, 1]
        await until(lambda: alive("Session", "Processor", "DataItem") == [0, 0, 0])
