"""`verify --start`, judged by the simulated motor."""

import asyncio
import os
import signal

import pytest

from bridge.cli.process import BadUsage
from bridge.host.api import CannotRun
from bridge.host.parameter_service.ipc import serve_ipc
from bridge.model.commands import Lock, TakeControl
from bridge.plugin.testing.virtual import until
from bridge.sim.modbus import ModbusLine, serve_tcp
from bridge.sim.parker890 import Parker890
from tests.support.bench import ParkerBench
from tests.support.families import SAMPLE
from tests.support.makes import MakeBench
from tests.support.programs import started
from tests.support.rig import config_text, running
from tests.support.verifying import Person, keypad_of, verify
from tests.support.virtual import virtual

PHRASE = "start pump1"


def delta(folder, **keys):
    return MakeBench(folder, family="delta-vfd", **keys)


@pytest.mark.parametrize("kit", [name for name in SAMPLE if not SAMPLE[name].watches_only])
@virtual
async def test_every_family_turns_slowly_and_ends_at_rest(tmp_path, capsys, kit):
    bench, seen = SAMPLE[kit].bench(tmp_path), []
    person = Person(
        confirm=PHRASE,
        frequency=lambda: float(abs(bench.sim.frequency)),
        enter=lambda: seen.append(abs(bench.sim.frequency)),
    )
    code, report = await verify(bench, person, "--start", "--stopped")
    assert (code, seen) == (0, [pytest.approx(5, abs=0.15)]), capsys.readouterr().out
    assert (report.trial_run.passed, bench.sim.running) == (True, False)
    assert report.trial_run.frames
    # Their handshakes depend on what went before the recording.
    if kit.split()[0] not in ("imo-hd2", "toshiba-tospbdp001"):
        assert "It does not replay" not in (printed := capsys.readouterr().out), printed


@virtual
async def test_it_is_audited_and_the_setpoint_is_put_back(tmp_path):
    bench = delta(tmp_path)
    bench.sim.keypad_set("09-10", 4200)
    person = Person(confirm=PHRASE, **keypad_of(bench.sim.motor))
    code, report = await verify(bench, person, "--start")
    assert (code, [check.verdict for check in report.trial_run.checks]) == (0, ["agrees"] * 2)
    assert (bench.sim.starts, bench.sim.memory["09-10"]) == (1, 4200)
    audit = "".join(path.read_text() for path in (tmp_path / "state").glob("audit*"))
    assert audit.count('"verify ') == 3


@pytest.mark.parametrize(
    ("flags", "answers"),
    [
        ((), {"confirm": PHRASE}),
        (("--start",), {"confirm": "y"}),
        (("--start",), {"confirm": "start"}),
        (("--start",), {"confirm": "start pump2"}),
        (("--start",), {"confirm": PHRASE, "frequency": 20}),
    ],
)
@virtual
async def test_nothing_is_written_without_the_flag_the_phrase_and_agreement(
    tmp_path, flags, answers
):
    bench = delta(tmp_path)
    assert (await verify(bench, Person(**answers), *flags))[0] == 1
    assert not bench.sim.writes


@pytest.mark.parametrize("when", ["before", "at the question"])
@virtual
async def test_a_motor_that_another_has_started_is_left_alone(tmp_path, capsys, when):
    bench = delta(tmp_path)
    if when == "before":
        bench.sim.run_at(30)
    person = Person(confirm=lambda: bench.sim.run_at(30) or PHRASE)
    assert (await verify(bench, person, "--start"))[0] == 1
    assert "running already" in capsys.readouterr().out
    assert (bench.sim.frequency, bench.sim.writes) == (30, [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"control": None}, 'control = "off"'), ({"commanded_by": ["opcua"]}, "commanded_by")],
)
@virtual
async def test_a_config_that_bars_it_is_told_at_once(tmp_path, keys, words):
    with pytest.raises(BadUsage, match=words):
        await verify(delta(tmp_path, **keys), Person(), "--start")


@virtual
async def test_a_station_is_not_taken_unless_its_motors_are_said_to_be_stopped(tmp_path):
    with pytest.raises(BadUsage, match="add --stopped"):
        await verify(SAMPLE["imo-hd2 dp"].bench(tmp_path), Person(), "--start")


@pytest.mark.parametrize(
    ("command", "words"), [(Lock("new belt"), "is locked by"), (TakeControl(), "has control")]
)
@virtual
async def test_a_lock_or_an_owner_from_the_bridge_holds(tmp_path, capsys, command, words):
    async with ParkerBench(tmp_path) as bench:
        assert (await bench.ask(command)).status == "done"
    bench.sim.writes.clear()
    code, report = await verify(bench, Person(confirm=PHRASE), "--start")
    assert (code, report.trial_run.start) == (1, "refused")
    assert words in capsys.readouterr().out
    assert not bench.sim.writes


@virtual
async def test_a_report_of_the_start_alone_does_not_blame_a_bridge(tmp_path, capsys):
    await verify(delta(tmp_path), Person(confirm=PHRASE), "--start")
    assert "It does not replay. No value was compared" in capsys.readouterr().out


@virtual
async def test_its_start_counts_against_the_limits(tmp_path):
    bench = delta(tmp_path, max_starts_per_hour=1)
    codes = [(await verify(bench, Person(confirm=PHRASE), "--start"))[0] for _ in range(2)]
    assert (codes, bench.sim.starts) == ([0, 1], 1)


def watching(bench, enter):
    return Person(confirm=PHRASE, frequency=lambda: float(bench.sim.frequency), enter=enter)


def _raise(error):
    raise error


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (lambda bench, person: None, "which is the longest"),
        (lambda bench, person: person.ending.set(), "a signal came"),
        (lambda bench, person: _raise(EOFError), "the input ended"),
        (lambda bench, person: bench.sim.keypad_set("09-10", 4000), "it reached"),
        (lambda bench, person: bench.sim.trip(), "its state became faulted"),
    ],
)
@virtual
async def test_whatever_happens_while_it_turns_it_is_stopped(tmp_path, capsys, event, words):
    async def walk_away():
        assert bench.sim.running
        event(bench, person)
        await asyncio.sleep(3600)

    person = watching(bench := delta(tmp_path), walk_away)
    code, report = await verify(bench, person, "--start")
    assert (code, report.trial_run.passed) == (1, False)
    assert words in capsys.readouterr().out
    bench.sim.keypad_reset()
    assert (bench.sim.running, bench.sim.starts) == (False, 1)


@virtual
async def test_a_keypad_that_shows_it_racing_stops_it_at_once(tmp_path, capsys):
    tenth = {"scale": 0.001}
    readings = {"frequency": tenth, "frequency_setpoint": tenth}
    bench = delta(tmp_path, profile={"setpoint": tenth, "readings": readings})
    person = Person(confirm=PHRASE, frequency=lambda: float(bench.sim.frequency))
    code, _ = await verify(bench, person, "--start")
    assert "stopped early: it reached" in capsys.readouterr().out
    assert (code, person.asked[-2:], bench.sim.running) == (1, ["confirm", "frequency"], False)


@pytest.mark.parametrize("walks_away", [False, True])
@virtual
async def test_it_does_not_run_on_at_a_speed_that_nobody_has_read(tmp_path, capsys, walks_away):
    async def frequency():
        if bench.sim.running:
            asked.append(bench.loop.time())
            await asyncio.sleep(3600 * walks_away)

    bench, asked = delta(tmp_path), []
    person = Person(confirm=PHRASE, frequency=frequency)
    code, _ = await verify(bench, person, "--start")
    assert (code, person.asked[-1], bench.sim.running) == (walks_away, "frequency", False)
    assert bench.loop.time() - asked[0] < 20
    assert ("not typed within 15 s" in capsys.readouterr().out) is walks_away


@virtual
async def test_a_setpoint_that_the_keypad_has_proved_lets_it_run_unread(tmp_path):
    bench = delta(tmp_path)
    bench.sim.keypad_set("09-10", 4200)
    person = Person(confirm=PHRASE, frequency_setpoint=42)
    assert (await verify(bench, person, "--start"))[0] == 0
    assert person.asked[-1] == "enter"


@virtual
async def test_a_terminal_that_fails_does_not_skip_the_stop(tmp_path):
    bench = delta(tmp_path)
    with pytest.raises(OSError, match="hung up"):
        await verify(bench, watching(bench, lambda: _raise(OSError("hung up"))), "--start")
    assert (bench.sim.running, bench.sim.starts) == (False, 1)


@pytest.mark.parametrize("seconds", [10, None])
@virtual
async def test_a_stop_outlasts_a_cut_cable(tmp_path, capsys, seconds):
    def cut():
        bench.faults.silent = True
        if seconds:
            bench.loop.call_later(seconds, setattr, bench.faults, "silent", False)

    bench = ParkerBench(tmp_path)
    await verify(bench, watching(bench, cut), "--start")
    assert ("NOT SEEN TO STOP" in capsys.readouterr().out) == bench.sim.running == (not seconds)
    bench.faults.silent = False
    async with bench:
        await until(lambda: not bench.sim.running)


async def test_a_running_bridge_is_compared_but_keeps_its_motor(tmp_path):
    async with running(tmp_path) as rig, serve_ipc(rig.plant):
        rig.path, sim = tmp_path / "plant.toml", rig.sims["pump1"]
        sim.run_at(30)
        await until(lambda: rig.plant.drives["pump1"].snapshot.values["frequency"] == 30)
        with pytest.raises(CannotRun, match="A running bridge is this drive's master"):
            await verify(rig, Person(), "--start")
        code, report = await verify(rig, Person(frequency="3.0"))
    assert (code, report.fixes) == (1, [{"points.frequency.scale": 0.1}])


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("ending", ["Enter", "EOF", "SIGINT", "SIGHUP", "SIGTSTP"])
async def test_the_command_stops_the_motor_however_it_is_ended(tmp_path, ending):
    sim = Parker890(ramp_seconds=0.2)
    async with serve_tcp(ModbusLine({1: sim}), "127.0.0.1", 0, "tcp") as port:
        bus = {"type": "modbus-tcp", "host": "127.0.0.1", "port": port, "timeout": "5s"}
        points = {"frequency": 1, "frequency_setpoint": 5}
        points = {name: {"register": at, "type": "float32"} for name, at in points.items()}
        (path := tmp_path / "plant.toml").write_text(
            config_text(bus, {"pump1": {"points": points}})
        )
        flags = "--start", "--output", tmp_path / "report.json"
        with started(tmp_path, "verify", path, "pump1", *flags) as program:
            program.type(f"\n\n{PHRASE}\n5,0")
            await program.says("Look which way")
            assert sim.running
            if ending == "Enter":
                program.type("")
            elif ending == "EOF":
                program.process.stdin.close()
            else:
                program.process.send_signal(getattr(signal, ending))
            await until(lambda: program.process.poll() is not None, 60)
    assert (program.process.returncode, sim.running) == (ending != "Enter", False), program.output
    assert (tmp_path / "report.json").exists()
