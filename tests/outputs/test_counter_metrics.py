import asyncio

from prometheus_client import generate_latest

from bridge.outputs.web import metrics
from bridge.outputs.web.metrics import PlantCollector, exposition
from tests.support.bench import TCP, ParkerBench
from tests.support.virtual import virtual

EXPECTED = {
    "running_seconds": 108,
    "starts": 1,
    "trips_seen": 1,
    "trips_by_kind": 1,
    "energy_joules": 432_000,
}


def counts(plant):
    values = {s.name: s.value for metric in PlantCollector(plant).collect() for s in metric.samples}
    return {name: values.get(f"drivebridge_drive_{name}_total") for name in EXPECTED}


@virtual
async def test_counters_are_metrics_in_base_units_and_stay_while_offline(tmp_path):
    async with ParkerBench(tmp_path, TCP, poll="1s") as bench:
        bench.sim.force_reading("power", 3.6)
        bench.sim.run_at(30)
        await asyncio.sleep(122)
        bench.sim.trip(3)
        await asyncio.sleep(3)
        assert counts(bench.plant) == EXPECTED
        bench.faults.silent = True
        await bench.reaches("offline")
        assert counts(bench.plant) == EXPECTED


@virtual
async def test_the_text_made_in_parts_is_the_librarys_own(tmp_path, monkeypatch):
    monkeypatch.setattr(metrics, "_SAMPLES_AT_ONCE", 2)
    async with ParkerBench(tmp_path, TCP, {"pump2": {}, "pump3": {}}) as bench:
        collector = PlantCollector(bench.plant)
        assert b"".join(exposition(collector)) == generate_latest(collector)
