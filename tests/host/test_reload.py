"""Taking a new config while running."""

import asyncio
import contextlib
from typing import ClassVar

import pytest

from bridge.cli import reloading
from bridge.host.api import CannotRun, OutputSettings
from bridge.host.config import load_config
from bridge.host.drive_state import DriveState
from bridge.host.errors import BadReload
from bridge.host.poller import Poller
from bridge.model.commands import Role, SetFrequency, Start, Stop
from bridge.sim.hd2 import Hd2
from bridge.sim.modbus import ModbusLine
from bridge.sim.parker890 import Parker890
from tests.support import profibus
from tests.support.bench import RTU, TCP, ParkerBench, outcome
from tests.support.rig import DRIVE, config_text, table
from tests.support.turns import calls_in_each_turn
from tests.support.virtual import virtual
from tests.support.waiting import until

POLL = {"poll": "200ms"}


class Probe(OutputSettings):
    port: int
    log: ClassVar[list] = []

    @contextlib.asynccontextmanager
    async def serve(self, plant):
        if not self.port:
            raise CannotRun("taken")
        self.log.append(self.port)
        yield
        self.log.append(-self.port)


async def reload(bench, text):
    bench.path.write_text(text)
    return str(await bench.plant.reload(load_config(bench.path, {"a": Probe, "b": Probe})))


def three(folder, **keys):
    # At 19,200 bit/s these three would fill the line, and a poll could be late for that alone.
    others = {"pump2": POLL | keys, "pump3": POLL}
    return ParkerBench(folder, others=others, line={"baud": 115200}, **POLL)


@virtual
async def test_an_untouched_drive_misses_no_poll_while_others_come_change_and_go(tmp_path):
    async with three(tmp_path) as bench:
        await asyncio.sleep(5)
        polls, before = [], bench.drive("pump2")
        bench.intercept(lambda pdu, handle: (pdu[1] == 0x1B and polls.append(1), handle(pdu))[1])
        bench.events.clear()
        began = bench.loop.time()
        drives = {"pump1": POLL, "pump2": {"max_frequency": 40}, "renamed": POLL}
        told = await reload(bench, config_text(RTU, drives))
        assert told == "added renamed; removed pump3; restarted pump2"
        await asyncio.sleep(began + 10 - bench.loop.time())
        assert len(polls) == 50
        assert not [event for event in bench.events if "pump1" in event.message]
        assert bench.comings == [("removed", "pump3"), ("added", "renamed")]
        assert bench.drive("pump2") is before
        assert outcome(await bench.ask(SetFrequency(45), "pump2")) == ("refused", "out_of_range")
        assert bench.drive("renamed").snapshot.online
        assert await reload(bench, config_text(RTU, drives)) == "nothing changed"


@pytest.mark.parametrize(
    ("bus", "drives", "runs_on"),
    [
        (RTU, {"pump1": POLL, "pump2": {"poll": "1s", "control": "stop-on-exit"}}, True),
        (RTU, {"pump1": POLL, "renamed": {"control": "stop-on-exit"}}, True),
        (RTU | {"timeout": "300ms"}, {"pump1": POLL, "pump2": {"control": "stop-on-exit"}}, True),
        (RTU, {"pump1": POLL}, False),
    ],
    ids=["changed", "renamed", "bus changed", "removed"],
)
@virtual
async def test_only_its_removal_stops_a_stop_on_exit_drive(tmp_path, bus, drives, runs_on):
    async with three(tmp_path, control="stop-on-exit") as bench:
        await bench.online("pump2")
        await bench.ask(Start(frequency=20), "pump2")
        await reload(bench, config_text(bus, drives))
        await asyncio.sleep(5)
        assert (bench.sims["pump2"].running, bench.sims["pump2"].starts) == (runs_on, 1)
        assert all(drive.snapshot.online for drive in bench.plant.drives.values())


@virtual
async def test_ids_and_held_run_tags_outlive_a_change_of_the_drive(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(), id="a1")
        await bench.ask(Start(), holder="scada")
        await bench.ask(Stop())
        await reload(bench, config_text(RTU, {"pump1": {"poll": "1s"}}))
        await bench.online()
        await bench.ask(Start(), id="a1")
        await bench.ask(Start(), holder="scada")
        assert bench.sim.starts == 1


@pytest.mark.parametrize("names", [("well", "pump2"), ("pump2", "pump1")], ids=["new", "swapped"])
@virtual
async def test_a_kept_stop_follows_its_drive_to_another_name(tmp_path, names):
    async with ParkerBench(tmp_path, others={"pump2": {}}) as bench:
        await bench.online("pump2")
        for name in ("pump1", "pump2"):
            await bench.ask(Start(frequency=20), name)
        handle, bench.sim.handle = bench.sim.handle, lambda pdu: bytes([pdu[0] | 0x80, 0x0B])
        await bench.reaches("offline")
        await bench.ask(Stop())
        await reload(bench, config_text(RTU, dict.fromkeys(names, POLL)))
        assert bench.sim.running
        bench.sim.handle = handle
        await asyncio.sleep(30)
        assert (bench.sim.running, bench.sims["pump2"].running) == (False, True)


@virtual
async def test_turning_control_on_does_not_start_a_drive_whose_run_tag_is_held(tmp_path):
    async with ParkerBench(tmp_path, control="off") as bench:
        assert outcome(await bench.ask(Start(), holder="scada")) == ("refused", "control_off")
        await reload(bench, config_text(RTU, {"pump1": POLL}))
        await bench.online()
        assert outcome(await bench.ask(Start(), holder="scada")) == ("refused", "repeated")
        await bench.ask(Stop(), holder="scada")
        await bench.ask(Start(), holder="scada")
        assert bench.sim.starts == 1


@pytest.mark.parametrize(
    ("writes", "pause", "holder", "client", "starts"),
    [
        (2, 1, "first", "hmi", 0),
        (2, 60, "second", "hmi", 0),
        (2, 60, "first", "hmi", 1),
        (1, 60, "second", "hmi", 1),
        (2, 1, "second", "other", 1),
    ],
    ids=["held", "held through a restart", "paused", "one click long ago", "another client"],
)
@virtual
async def test_raising_a_role_starts_nothing_for_a_held_run_tag(
    tmp_path, writes, pause, holder, client, starts
):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(writes):
            await bench.ask(Start(), role=Role.VIEWER, holder="first", client="hmi")
        await asyncio.sleep(pause)
        for _ in range(3):
            await bench.ask(Start(), holder=holder, client=client)
        assert bench.sim.starts == starts


@virtual
async def test_a_role_raised_by_a_restart_starts_nothing_for_a_held_run_tag(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(2):
            await bench.ask(Start(), role=Role.VIEWER, holder="first", client="hmi")
        await bench.restart()
        await bench.online()
        for command, starts in ((Start(), 0), (Start(), 0), (Stop(), 0), (Start(), 1)):
            await bench.ask(command, holder="second", client="hmi")
            assert bench.sim.starts == starts


@virtual
async def test_a_run_tag_held_without_the_role_follows_a_renamed_drive(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(2):
            await bench.ask(Start(), role=Role.VIEWER, holder="first", client="hmi")
        await reload(bench, config_text(RTU, {"renamed": POLL}))
        await bench.online("renamed")
        await bench.ask(Start(), "renamed", holder="second", client="hmi")
        assert bench.sim.starts == 0


@pytest.mark.parametrize("steps", range(0, 40, 2))
@virtual
async def test_a_stop_at_any_moment_of_a_rename_arrives(tmp_path, steps):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=5))
        under_way = asyncio.create_task(reload(bench, config_text(RTU, {"renamed": POLL})))
        for _ in range(steps):
            await asyncio.sleep(0)
        while not bench.plant.drives:
            await asyncio.sleep(0)
        assert (await bench.ask(Stop(), *bench.plant.drives)).status != "refused"
        await under_way
        await until(lambda: not bench.sim.running)


@pytest.mark.parametrize("left_at", [Stop(), Start()])
@virtual
async def test_a_held_run_tag_follows_a_drive_back_to_its_old_name(tmp_path, left_at):
    async with ParkerBench(tmp_path) as bench:
        scada = {"holder": "one connection", "client": "hmi"}
        await bench.ask(left_at, **scada)
        await reload(bench, config_text(RTU, {"renamed": POLL}))
        await bench.online("renamed")
        for write in (Stop(), Start(), Start()):
            await bench.ask(write, "renamed", **scada)
        await bench.ask(Stop(), "renamed")
        await asyncio.sleep(30)
        starts = bench.sim.starts
        await reload(bench, config_text(RTU, {"pump1": POLL}))
        await bench.online()
        await asyncio.sleep(15)  # until the client has learned the name
        assert outcome(await bench.ask(Start(), **scada)) == ("refused", "repeated")
        assert bench.sim.starts == starts
        await bench.ask(Stop(), **scada)
        assert outcome(await bench.ask(Start(), **scada)) == ("done", None)


@virtual
async def test_a_start_is_not_replayed_to_a_drive_that_was_removed_and_put_back(tmp_path):
    async with ParkerBench(tmp_path, others={"pump2": {}}) as bench:
        await bench.ask(Start(), id="a1")
        await bench.ask(Stop())
        await reload(bench, config_text(RTU, {"pump2": {"address": 2}}))
        await reload(bench, config_text(RTU, {"pump1": POLL}))
        await bench.online()
        await bench.ask(Start(), id="a1")
        assert bench.sim.starts == 1


@pytest.mark.parametrize("steps", range(0, 40, 2))
@virtual
async def test_a_stop_at_any_moment_of_a_reload_arrives(tmp_path, steps):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=5))
        text = config_text(RTU | {"timeout": "300ms"}, {"pump1": {}})
        under_way = asyncio.create_task(reload(bench, text))
        for _ in range(steps):
            await asyncio.sleep(0)
        assert (await bench.ask(Stop())).status != "refused"
        await under_way
        await until(lambda: not bench.sim.running)


@virtual
async def test_only_a_changed_output_restarts_and_a_failure_undoes_everything(tmp_path):
    Probe.log.clear()
    async with ParkerBench(tmp_path) as bench:
        same = {"pump1": {"poll": "100ms"}}
        await reload(bench, config_text(RTU, same, "[a]\nport = 1\n[b]\nport = 2"))
        await reload(bench, config_text(RTU, same, "[a]\nport = 1\n[b]\nport = 3"))
        assert Probe.log == [1, 2, -2, 3]
        with pytest.raises(BadReload, match="taken"):
            await reload(bench, config_text(RTU, {"other": {}}, "[a]\nport = 3\n[b]\nport = 0"))
        with pytest.raises(BadReload, match=r"bridge\.name.*restart"):
            await reload(bench, config_text(RTU, {"other": {}}).replace("plant1", "plant2"))
        assert sorted(Probe.log[4:]) == [-3, -3, -1, 1, 3, 3]
        assert (list(bench.plant.drives), bench.kinds()) == (["pump1"], ["online"])


@virtual
async def test_a_signal_that_meets_a_file_being_written_is_not_lost(tmp_path, monkeypatch):
    def text(name):
        return config_text(RTU, {name: POLL}).replace("[bridge]", "[bridge]\nwatch_config = false")

    def read_config(path):
        config = load_config(path, {})
        path.write_text(text("last"))
        return config

    monkeypatch.setattr(reloading, "read_config", read_config)
    async with ParkerBench(tmp_path) as bench:
        await reload(bench, text("pump1"))
        asked, ending = asyncio.Event(), asyncio.Event()
        asked.set()
        task = asyncio.create_task(
            reloading.Reloader(bench.plant, bench.path, None).run(asked, ending)
        )
        await until(lambda: "last" in bench.plant.drives)
        ending.set()
        await task
        assert list(bench.plant.drives) == ["last"]


@pytest.mark.parametrize("way", profibus.WAYS)
@virtual
async def test_a_profibus_station_comes_and_changes_without_touching_the_others(tmp_path, way):
    stations = {a: Hd2(address=a, clock=asyncio.get_running_loop().time) for a in (3, 4, 5)}
    words = {"inputs": ["frequency", "frequency_setpoint"], "outputs": ["frequency_setpoint"]}
    drives = {f"d{a}": {"family": "imo-hd2", "address": a} | words for a in (3, 4)}
    async with profibus.DpBench(tmp_path, stations, drives, way) as bench:
        await bench.online("d4")
        if way != "tap":
            assert (await bench.ask(Start(frequency=20), "d4")).status == "done"
        await asyncio.sleep(5)
        speed = stations[4].frequency
        bench.events.clear()
        text = bench.path.read_text().replace("address = 4", "address = 4\nrated_power = 5.5")
        added = profibus.table("drives.d5", profibus.DRIVE | drives["d3"] | {"address": 5})
        assert await reload(bench, text + added) == "added d5; restarted d4"
        for _ in range(300):
            await asyncio.sleep(0.05)
            assert stations[4].frequency == speed
        assert all(drive.snapshot.online for drive in bench.plant.drives.values())
        assert not [event for event in bench.events if "d3" in event.message]
        assert bench.slaves[4].parameterisations == 1


@virtual
async def test_a_change_to_every_drive_restarts_a_few_buses_at_a_time(tmp_path):
    bench = ParkerBench(tmp_path, bus=TCP)
    text, names = bench.path.read_text(), [f"fan{n}" for n in range(12)]
    for number, name in enumerate(names, start=1):
        line = ModbusLine({1: Parker890(clock=bench.loop.time)}, baud=None)
        bench.loop.servers[TCP["port"] + number] = line.tcp_protocol
        text += table(f"buses.{name}", TCP | {"port": TCP["port"] + number})
        text += table(f"drives.{name}", DRIVE | {"bus": name, "address": 1, "poll": "1s"})
    bench.path.write_text(text)
    async with bench:
        await until(lambda: all(drive.snapshot.online for drive in bench.plant.drives.values()))
        bench.path.write_text(text.replace("max_frequency = 50", "max_frequency = 40"))
        reloading = asyncio.create_task(bench.plant.reload(load_config(bench.path, {})))
        most_at_once = 0
        while not reloading.done():
            await asyncio.sleep(0)
            drives = bench.plant.drives.values()
            waiting = [d for d in drives if d.settings.max_frequency > 40 and not d.snapshot.online]
            most_at_once = max(most_at_once, len(waiting))
        assert most_at_once <= 2
        assert str(reloading.result()) == f"restarted pump1, {', '.join(names)}"
        await until(lambda: all(drive.snapshot.online for drive in bench.plant.drives.values()))
        assert {drive.span("frequency") for drive in bench.plant.drives.values()} == {(0, 40)}


@virtual
async def test_many_drives_come_and_go_in_turns(tmp_path, monkeypatch):
    async with ParkerBench(tmp_path, TCP) as bench:
        await bench.online()
        one = bench.path.read_text()
        begin = calls_in_each_turn(monkeypatch, Poller, "_identify")
        go = calls_in_each_turn(monkeypatch, DriveState, "close")
        many = {f"pump{number}": {"poll": "100ms"} for number in range(1, 31)}
        await reload(bench, config_text(TCP, many))
        await until(lambda: sum(begin) >= 29)
        await reload(bench, one)
        assert sum(go) == 29
        assert max(begin + go) <= 3
