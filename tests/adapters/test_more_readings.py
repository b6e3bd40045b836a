"""Warnings, and the readings that are taken seldom: temperatures, PID, terminals and counters."""

import asyncio

import pytest

from bridge.cli.simulation.console import act
from bridge.cli.simulation.devices import SimulatedDrive
from bridge.model.commands import SetFrequency, Start
from bridge.model.readings import SELDOM, DriveWarning, Health
from bridge.sim.parker890.points import DEFAULT_POINTS, Point
from bridge.sim.profidrive import Profidrive
from bridge.sim.sensors import Sensors
from tests.adapters.profiles.test_refusals import refuse
from tests.support.bench import TCP, ParkerBench
from tests.support.makes import MakeBench
from tests.support.profibus import DpBench
from tests.support.rig import POINTS
from tests.support.timed_line import ORDINARY, TimedLine
from tests.support.toshiba import SerialBench
from tests.support.virtual import virtual
from tests.support.waiting import until

# What each simulator is told, and the warning that this is.
WARNINGS = {
    "abb-acs": (0xA4A1, DriveWarning(0xA4A1, "IGBT overtemperature")),
    "abb-acs550": (1 << 17, DriveWarning(None, "PID sleep")),
    "danfoss-fc": (1 << 16, DriveWarning(2, "Live zero error")),
    "delta-vfd": (9, DriveWarning(9, "Warning 9")),
    "imo-hd2-modbus": (1, DriveWarning(None, "Overload pre-alarm")),
    "invt-goodrive": (1, DriveWarning(None, "Overload pre-alarm")),
    "mitsubishi-fr": (1, DriveWarning(None, "Overload warning (OL)")),
    "schneider-altivar": (1, DriveWarning(None, "Warning")),
    "siemens-v20": (922, DriveWarning(922, "No load")),
    "toshiba-vf": (1 << 3, DriveWarning(None, "Overheat")),
    "yaskawa": (1 << 14, DriveWarning(None, "Warning bit 14")),
}
ABB_PID = "03 6e21"  # 428194, on the wire


def seldom(bench, name="pump1"):
    return {n: value for n, value in bench.values(name).items() if n in SELDOM}


def measured(bench, name="pump1"):
    return {n: getattr(Sensors(), n) for n in seldom(bench, name)}


async def warns_and_ends(bench, sim, number, warning):
    assert bench.values()["warning"] is None
    sim.warn(number)
    await until(lambda: bench.values()["warning"] == warning, seconds=1)
    snapshot = bench.drive().snapshot
    assert (snapshot.state, snapshot.health) == ("stopped", Health.OFF_SPEC)
    await asyncio.sleep(15)
    sim.warn(0)
    await until(lambda: bench.values()["warning"] is None, seconds=1)
    told = [(event.kind, event.warning) for event in bench.events if event.warning]
    assert told == [("warning", warning), ("warning_cleared", warning)]


@pytest.mark.parametrize("family", WARNINGS)
@virtual
async def test_each_profile_gives_its_warning_and_what_its_drive_measures(tmp_path, family):
    async with MakeBench(tmp_path, family, poll="500ms") as bench:
        await warns_and_ends(bench, bench.sim, *WARNINGS[family])
        assert seldom(bench) == measured(bench) != {}
        assert {type(seldom(bench).get("digital_inputs", 0))} == {int}


@virtual
async def test_a_toshiba_inverter_gives_them_by_telegrams(tmp_path):
    async with SerialBench(tmp_path) as bench:
        await warns_and_ends(bench, bench.sim, *WARNINGS["toshiba-vf"])
        assert seldom(bench) == measured(bench) != {}
        bench.sim.sensors.analog_input_2 = -12.5
        await until(lambda: bench.values()["analog_input_2"] == -12.5, seconds=6)


@virtual
async def test_a_parker_890_gives_those_that_are_mapped(tmp_path):
    more = {"warning": 18, "digital_inputs": 19, "motor_temperature": 20}
    points = POINTS | {name: {"register": at, "type": "uint16"} for name, at in more.items()}
    sim = {"points": {**DEFAULT_POINTS, **{n: Point("uint16", at) for n, at in more.items()}}}
    async with ParkerBench(tmp_path, sim=sim, points=points) as bench:
        await warns_and_ends(bench, bench.sim, 7, DriveWarning(7, "Warning 7"))
        assert seldom(bench) == measured(bench) != {}


@virtual
async def test_one_warning_can_take_the_place_of_another(tmp_path):
    async with MakeBench(tmp_path, "siemens-v20") as bench:
        for code in (501, 922):
            bench.sim.warn(code)
            await asyncio.sleep(5.5)
        assert [event.warning.code for event in bench.events if event.warning] == [501, 922]


@virtual
async def test_a_warning_whose_code_is_refused_is_still_shown(tmp_path):
    async with MakeBench(tmp_path, "abb-acs") as bench:
        refuse(bench, "03 0195", 2)
        bench.sim.warn(0xA4A1)
        await until(lambda: bench.values()["warning"] == DriveWarning(None, "Warning"))


@virtual
async def test_a_drive_that_refuses_its_only_sign_of_a_warning_is_not_said_to_have_none(tmp_path):
    profile = {"warnings": {"register": 0x2500}}
    async with MakeBench(tmp_path, "delta-vfd", profile=profile) as bench:
        assert "warning" not in bench.values()
        assert bench.drive().snapshot.warning_code is None


@pytest.mark.parametrize("answer", [b"\x83\x02", b"\x83\x04", None], ids=["02", "04", "silence"])
@virtual
async def test_a_register_that_a_drive_lacks_costs_only_its_readings(tmp_path, answer):
    bench = MakeBench(tmp_path, "abb-acs", poll="1s")
    handle, asked = bench.sim.handle, []

    def lacking(pdu):
        if not pdu.startswith(bytes.fromhex(ABB_PID)):
            return handle(pdu)
        asked.append(pdu)
        return answer

    bench.sim.handle = lacking
    async with bench:
        await asyncio.sleep(300)
        lost = ["pid_feedback"] if answer else ["pid_feedback", "pid_setpoint"]
        assert seldom(bench) == measured(bench) | dict.fromkeys(lost)
        assert bench.kinds() == ["online"]
        assert len(asked) < 8


@virtual
async def test_each_has_its_own_time_and_is_unknown_past_its_greatest_age(tmp_path):
    async with MakeBench(tmp_path, "abb-acs", poll="1s") as bench:
        await asyncio.sleep(20)
        assert "drive_energy" in bench.drive().snapshot.earlier
        refuse(bench, ABB_PID, 6)
        refuse(bench, "03 4f53", 6)
        for name, seconds in (("pid_feedback", 60), ("drive_energy", 240)):
            await asyncio.sleep(seconds - 35)
            assert bench.values()[name] is not None
            await asyncio.sleep(36)
            assert bench.values()[name] is None


@virtual
async def test_nothing_from_before_an_outage_is_shown_after_it(tmp_path):
    async with MakeBench(tmp_path, "abb-acs550") as bench:
        await until(lambda: bench.values()["drive_temperature"] == 41)
        bench.sim.power_off()
        await bench.reaches("offline")
        bench.snapshots.clear()
        bench.sim.sensors.drive_temperature = 20
        bench.sim.power_on()
        await until(lambda: bench.values()["drive_temperature"] == 20, seconds=20)
        assert {seen.values["drive_temperature"] for _, seen in bench.snapshots} == {None, 20}


@pytest.mark.parametrize("family", WARNINGS)
@virtual
async def test_a_fast_poll_makes_under_four_percent_more_requests(tmp_path, family):
    counts, drops = [], []
    for folder in (tmp_path / "with", tmp_path / "without"):
        folder.mkdir()
        async with MakeBench(folder, family, TCP, profile={"drops": drops}) as bench:
            await asyncio.sleep(2)
            drops, before = [f"readings.{name}" for name in seldom(bench)], bench.sim.requests
            await asyncio.sleep(30)
            counts.append(bench.sim.requests - before)
    assert counts[1] < counts[0] < 1.04 * counts[1]


@virtual
async def test_a_profile_can_have_one_read_in_every_poll(tmp_path):
    often = {"readings": {"pid_feedback": {"seldom": False}, "digital_inputs": {"seldom": False}}}
    async with MakeBench(tmp_path, "invt-goodrive", profile=often) as bench:
        bench.sim.sensors.pid_feedback, bench.sim.sensors.digital_inputs = 12.5, 3
        await asyncio.sleep(0.3)
        assert repr([bench.values()[name] for name in often["readings"]]) == "[12.5, 3]"


@virtual
async def test_a_word_keeps_a_name_that_is_now_a_reading_of_the_extended_profile(tmp_path):
    own = {
        "words": {"digital_inputs": {"register": 0x300A, "sources": ["gd300"]}},
        "state": {"ready": "digital_inputs.1"},
    }
    async with MakeBench(tmp_path, "invt-goodrive", profile=own) as bench:
        assert bench.values()["state"] == "not_ready"


@virtual
async def test_the_ordinary_line_keeps_them_known_and_its_states_fresh_while_drives_warn(tmp_path):
    async with TimedLine(tmp_path) as bench:
        await asyncio.sleep(40)
        began = bench.loop.time()
        bench.snapshots.clear()
        for name, sim in bench.sims.items():
            sim.warn(WARNINGS[bench.families[name]][0])
        await until(lambda: all(bench.values(name)["warning"] for name in bench.sims), seconds=1.3)
        await asyncio.sleep(130)
        assert bench.longest_state_gap(began) <= 1.2
        unknown = {n for _, seen in bench.snapshots for n, v in seen.values.items() if v is None}
        assert unknown <= {"fault", "warning", "owner", "locked_by"}


@virtual
async def test_on_a_crowded_line_each_comes_slowly_and_costs_no_other_reading(tmp_path):
    async with TimedLine(tmp_path, ORDINARY * 3) as bench:
        await asyncio.sleep(480)
        for name in bench.sims:
            shown = [seen.values for drive, seen in bench.snapshots if drive == name]
            came = {n for values in shown for n, value in values.items() if value is not None}
            assert came >= SELDOM.keys() & shown[-1].keys()
            unknown = {n for values in shown for n, value in values.items() if value is None}
            assert unknown - SELDOM.keys() == {"fault", "warning", "owner", "locked_by"}


@virtual
async def test_a_stream_of_setpoints_on_a_full_line_leaves_the_pid_feedback_known(tmp_path):
    async with TimedLine(tmp_path, ORDINARY) as bench:
        await bench.ask(Start(frequency=20))
        await asyncio.sleep(40)
        until_time = bench.loop.time() + 130
        while bench.loop.time() < until_time:
            await bench.ask(SetFrequency(20 + bench.loop.time() % 10))
            await asyncio.sleep(0.5)
        assert bench.values()["pid_feedback"] == bench.values("pump2")["pid_feedback"] == 58.5


@pytest.mark.parametrize(("typed", "code"), [("warn pump1", 8), ("warn pump1 0xA4A1", 0xA4A1)])
@virtual
async def test_the_simulators_console_raises_and_clears_a_warning(tmp_path, typed, code):
    async with MakeBench(tmp_path, "abb-acs") as bench:
        drives = {"pump1": SimulatedDrive(bench.sim, bench.faults)}
        assert act(typed, drives) == "Done at pump1."
        await until(lambda: bench.drive().snapshot.warning_code == code)
        act("clear pump1", drives)
        await until(lambda: bench.drive().snapshot.warning_code == 0)


@virtual
async def test_a_profidrive_gives_its_warning_and_what_is_mapped(tmp_path):
    actuals = {3: ("warning", 1), 4: ("digital_inputs", 1), 5: ("drive_temperature", 0.1)}
    sim = Profidrive(config=b"\xf3\xf5", actuals=actuals, clock=asyncio.get_running_loop().time)
    inputs = {name: {"word": word} for word, (name, _) in actuals.items()}
    inputs["drive_temperature"]["scale"] = 0.1
    drive = {"family": "profidrive", "address": 3, "telegram": "ppo2", "inputs": inputs}
    async with DpBench(tmp_path, {3: sim}, {"pump1": drive}) as bench:
        await warns_and_ends(bench, sim, 501, DriveWarning(501, "Warning 501"))
        assert seldom(bench) == measured(bench) != {}


@virtual
async def test_a_dry_pump_is_counted_as_an_underload(tmp_path):
    async with MakeBench(tmp_path, "invt-goodrive") as bench:
        bench.sim.trip(36)
        await bench.reaches("faulted")
        await until(lambda: bench.values()["trips_by_kind"] == {"underload": 1}, seconds=15)
