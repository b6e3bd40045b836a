"""What a drive does, and is shown to do, around a trip or an outage behind a PROFIBUS gateway."""

import asyncio

import pytest

from bridge.model.commands import Start
from tests.support.families import KITS
from tests.support.virtual import virtual


@pytest.mark.parametrize("restarts", [False, True])
@virtual
async def test_an_hd2_whose_outputs_were_cleared_is_not_left_running_at_0_hz(tmp_path, restarts):
    async with KITS["imo-hd2 gateway"].bench(tmp_path) as bench:
        assert (await bench.ask(Start(frequency=15))).status == "done"
        bench.line.cut = True
        await asyncio.sleep(3)
        if restarts:
            await bench.kill()
            await bench.start()
        bench.line.cut = False
        await asyncio.sleep(20)
        assert (bench.sim.running, bench.values()["state"]) == (False, "stopped")


@virtual
async def test_a_toshiba_is_not_shown_as_running_when_its_trip_is_reset(tmp_path):
    async with KITS["icc-pbdp-110 gateway"].bench(tmp_path, poll="500ms") as bench:
        for step in range(20):
            assert (await bench.ask(Start(frequency=10))).status == "done"
            await asyncio.sleep(2)
            bench.sim.trip(3)
            await bench.reaches("faulted")
            await asyncio.sleep(3 + step * 0.05)
            bench.snapshots.clear()
            bench.sim.keypad_reset()
            await asyncio.sleep(5)
            assert "running" not in {snapshot.state for _, snapshot in bench.snapshots}
