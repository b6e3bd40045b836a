"""`enabled = false`, and moving a drive to another area."""

import asyncio

import pytest

from bridge.cli.doctor.command import report_on
from bridge.cli.plan import plan
from bridge.host.api import CannotRun
from bridge.host.config import load_config
from bridge.host.parameter_service.direct import serve_directly
from bridge.model.commands import ReadParameter, Start, Stop
from tests.support.bench import RTU, ParkerBench, outcome
from tests.support.rig import config_text
from tests.support.virtual import virtual
from tests.support.waiting import until

WAYS = pytest.mark.parametrize("way", ["reload", "restart"])


async def change(bench, way, **keys):
    drives = {name: {"poll": "100ms"} for name in bench.sims}
    bench.path.write_text(config_text(RTU, drives | {"pump1": drives["pump1"] | keys}))
    if way == "restart":
        return await bench.restart()
    return str(await bench.plant.reload(load_config(bench.path, {})))


@WAYS
@pytest.mark.parametrize("others", [{}, {"pump2": {}}], ids=["alone", "with another"])
@virtual
async def test_it_is_not_polled_and_takes_no_command_and_keeps_its_counters(tmp_path, way, others):
    async with ParkerBench(tmp_path, others=others) as bench:
        await bench.ask(Start(frequency=20))
        await bench.ask(Stop())
        await bench.reaches("stopped")
        await change(bench, way, enabled=False)
        heard = []
        bench.intercept(lambda pdu, handle: (heard.append(pdu), handle(pdu))[1])
        for command in (Start(), Stop(), ReadParameter("1")):
            assert outcome(await bench.ask(command)) == ("refused", "disabled")
        await asyncio.sleep(30)
        assert not heard
        assert bench.drive().snapshot.offline_reason == "it is disabled in the config"
        assert bench.values()["frequency"] is None
        assert all(bench.drive(name).snapshot.online for name in others)
        assert bool(bench.plant.buses) == bool(others)
        await change(bench, way)
        await bench.online()
        assert bench.values()["starts"] == bench.sim.starts == 1


@pytest.mark.parametrize(("control", "runs"), [("stop-on-exit", False), ("keep-running", True)])
@virtual
async def test_a_running_motor_is_left_as_at_an_exit(tmp_path, caplog, control, runs):
    async with ParkerBench(tmp_path, control=control) as bench:
        await bench.ask(Start(frequency=20))
        assert await change(bench, "reload", enabled=False, control=control) == "disabled pump1"
        await asyncio.sleep(20)
        assert bench.sim.running is runs
        assert ("disabled while it runs" in caplog.text) is runs


@WAYS
@virtual
async def test_its_alarm_ends_and_its_kept_stop_waits_for_it(tmp_path, way):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=20))
        bench.faults.silent = True
        await bench.reaches("offline")
        await bench.ask(Stop())
        assert any(alarm.active for alarm in bench.plant.alarms.of("pump1"))
        await change(bench, way, enabled=False)
        bench.faults.silent = False
        await asyncio.sleep(10)
        assert not any(alarm.retain for alarm in bench.plant.alarms.of("pump1"))
        await bench.restart()
        assert bench.sim.running
        await change(bench, way)
        await until(lambda: not bench.sim.running)


@WAYS
@virtual
async def test_what_was_refused_meanwhile_does_not_start_it_afterwards(tmp_path, way):
    async with ParkerBench(tmp_path) as bench:
        await change(bench, way, enabled=False)
        for enabled in (False, True):
            for _ in range(5):
                await bench.ask(Start(frequency=20), id="a1")
                await bench.ask(Start(), holder="scada")
                await asyncio.sleep(1)
            if not enabled:
                await change(bench, way)
        assert bench.drive().snapshot.online
        assert bench.sim.starts == 0


@virtual
async def test_a_move_to_another_area_interrupts_nothing(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        assert outcome(await bench.ask(Start(frequency=20))) == ("done", None)
        bench.snapshots.clear()
        assert await change(bench, "reload", area="south") == "moved pump1"
        await asyncio.sleep(5)
        assert bench.drive().settings.area == "south"
        assert all(snapshot.online for _, snapshot in bench.snapshots)
        assert bench.sim.running
        assert await change(bench, "reload", area="south") == "nothing changed"


@virtual
async def test_doctor_check_and_params_leave_it_alone(tmp_path, capsys):
    async with ParkerBench(tmp_path, others={"pump2": {}}) as bench:
        await change(bench, "reload", enabled=False)
        await bench.stop()
        heard = []
        bench.intercept(lambda pdu, handle: (heard.append(pdu), handle(pdu))[1])
        config = load_config(bench.path, {})
        assert await report_on(config) == 0
        assert "Disabled, and not examined: pump1." in capsys.readouterr().out
        assert "disabled, and not polled: pump1" in plan(config)
        with pytest.raises(CannotRun, match="pump1 is disabled"):
            async with serve_directly(config, "pump1"):
                pass
        assert not heard
