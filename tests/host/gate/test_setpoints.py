"""Rule 14: a setpoint that reads back as something else never stands."""

import asyncio
import dataclasses

import pytest

from bridge.model.commands import SetFrequency, Start
from bridge.model.contract import Steer
from tests.support.bench import ParkerBench, outcome
from tests.support.fake_family import install_fake
from tests.support.virtual import virtual
from tests.support.waiting import until

DONE = ("done", None)


def distort(bench, change):
    """The drive stores `change(hertz)` for each setpoint that is written."""

    def hook(pdu, handle):
        reply = handle(pdu)
        if pdu[:3] == bytes.fromhex("10 0004"):
            bench.sim._sequencer.set_setpoint(change(bench.sim.setpoint))
        return reply

    bench.intercept(hook)


@pytest.mark.parametrize("wrong", [49.0, -49.0, 25.0], ids=["faster", "reversed", "clamped"])
@virtual
async def test_rule_14_a_setpoint_that_reads_back_wrong_is_put_back(tmp_path, wrong):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=30))
        distort(bench, lambda hertz: wrong if hertz == 20 else hertz)
        began = bench.loop.time()
        result = await bench.ask(SetFrequency(20))
        assert outcome(result) == ("failed", "no_effect")
        assert f"{abs(wrong):g} Hz" in result.message
        assert "put back" in result.message
        assert (bench.sim.setpoint, bench.sim.running) == (30, True)
        if wrong != 25:  # that one could be a reference on its ramp
            assert bench.loop.time() - began < 0.5


@virtual
async def test_rule_14_a_drive_whose_setpoint_cannot_be_put_back_is_stopped(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=30))
        handle = bench.sim.handle
        distort(bench, lambda hertz: 49.0)
        result = await bench.ask(SetFrequency(20))
        assert outcome(result) == ("failed", "no_effect")
        assert "stopped" in result.message
        await until(lambda: bench.values()["state"] == "stopped")
        assert outcome(await bench.ask(Start())) == ("refused", "not_ready")
        bench.sim.handle = handle
        assert outcome(await bench.ask(Start(frequency=20))) == DONE


@virtual
async def test_rule_14_a_start_does_not_leave_a_wrong_setpoint_for_the_next(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(SetFrequency(10))
        distort(bench, lambda hertz: 49.0 if hertz == 20 else hertz)
        assert outcome(await bench.ask(Start(frequency=20))) == ("failed", "no_effect")
        assert (bench.sim.setpoint, bench.sim.starts) == (10, 0)


def hide_the_setpoint(adapter):
    adapter.description = dataclasses.replace(
        adapter.description,
        readings=("run_request", "frequency", "frequency_setpoint"),
        commands=("start", "stop", "set_frequency"),
        setpoint_reads_back=False,
    )
    poll = adapter.poll

    async def with_frequency():
        asked = [a.frequency for a in adapter.actions if isinstance(a, Steer)]
        hertz = min(asked[-1], 40) if adapter.running else 0
        return await poll() | {"frequency": hertz}

    adapter.poll = with_frequency


@virtual
async def test_rule_6_a_setpoint_that_cannot_be_read_is_judged_by_the_frequency(
    tmp_path, monkeypatch
):
    adapter, keys = install_fake(monkeypatch)
    hide_the_setpoint(adapter)
    async with ParkerBench(tmp_path, **keys) as bench:
        assert outcome(await bench.ask(Start())) == ("refused", "not_ready")
        assert (await bench.ask(SetFrequency(12))).status == "unconfirmed"
        assert outcome(await bench.ask(Start())) == DONE
        assert outcome(await bench.ask(SetFrequency(20))) == DONE
        assert (await bench.ask(SetFrequency(45))).status == "unconfirmed"
        await asyncio.sleep(5)
        assert (bench.values()["frequency"], bench.values()["frequency_setpoint"]) == (40, None)


@virtual
async def test_rule_14_that_stop_outlasts_a_silent_drive_and_a_crash(tmp_path):
    def wrong_and_then_silent(hertz):
        bench.faults.silent = hertz == 30  # as it is put back
        return 49.0

    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=30))
        distort(bench, wrong_and_then_silent)
        await bench.ask(SetFrequency(20))
        await asyncio.sleep(5)
        assert bench.sim.running
        await bench.kill()
        bench.faults.silent = False
        await bench.start()
        await until(lambda: not bench.sim.running)
