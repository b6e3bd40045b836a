"""A client that keeps writing Run = true has asked once, whatever others do meanwhile."""

import asyncio

import pytest

from bridge.model.commands import Start, Stop
from tests.support.bench import COMMAND_WORD, ParkerBench, outcome
from tests.support.virtual import virtual


async def write(bench, value, client, connection=1):
    command = Start() if value else Stop()
    return outcome(await bench.ask(command, holder=f"{client}{connection}", client=client))


@pytest.mark.parametrize("back_as", ["scada", "scada at a new address"])
@pytest.mark.parametrize("restart", [False, True])
@virtual
async def test_another_clients_false_does_not_free_the_hold(tmp_path, back_as, restart):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(3):
            await write(bench, True, "scada")
        await asyncio.sleep(60)
        if restart:
            await bench.restart()
            await bench.online()
        await write(bench, False, "panel")
        assert await write(bench, True, back_as, 2) == ("refused", "repeated")
        assert await write(bench, True, "panel") == ("done", None)


@virtual
async def test_a_tool_that_connects_for_each_write_starts_after_its_own_false(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(3):
            await write(bench, True, "gone for ever")
        await asyncio.sleep(60)
        for n, value in enumerate([False, True, False, True]):
            assert await write(bench, value, "tool", n) == ("done", None)
        assert bench.sim.starts == 3


@virtual
async def test_waiting_for_a_slow_answer_is_not_a_pause(tmp_path):
    async with ParkerBench(tmp_path, run_pause="1s") as bench:
        await bench.ask(Stop())
        bench.sim.ignore_writes.add(COMMAND_WORD)
        assert await write(bench, True, "scada") == ("failed", "no_effect")
        bench.sim.ignore_writes.clear()
        assert await write(bench, True, "scada") == ("refused", "repeated")


@pytest.mark.parametrize("outage", ["of the client", "of the bridge", "of the drive"])
@virtual
async def test_a_tag_that_was_set_during_an_outage_starts_nothing(tmp_path, outage):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(6):
            await write(bench, False, "scada")
        bench.faults.silent = outage == "of the drive"
        await asyncio.sleep(60)
        bench.faults.silent = False
        if outage == "of the bridge":
            await bench.restart()
        await bench.online()
        connection = 1 if outage == "of the drive" else 2
        for _ in range(3):
            assert await write(bench, True, "scada", connection) == ("refused", "repeated")
        await write(bench, False, "scada", connection)
        assert await write(bench, True, "scada", connection) == ("done", None)


@pytest.mark.parametrize(("presses", "connection"), [(2, 2), (9, 1)])
@virtual
async def test_a_stop_button_bars_no_later_start(tmp_path, presses, connection):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(presses):
            await write(bench, False, "panel")
        await asyncio.sleep(60)
        assert await write(bench, True, "panel", connection) == ("done", None)
