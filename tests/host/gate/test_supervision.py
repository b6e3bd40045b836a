"""A running drive whose commander falls silent, judged by the simulated motor."""

import asyncio
import math

import pytest

from bridge.host.config import load_config
from bridge.model.commands import (
    Heartbeat,
    Jog,
    ReadParameter,
    Role,
    SetFrequency,
    Start,
    Stop,
)
from bridge.model.history import RecordKind
from bridge.model.readings import Direction
from bridge.model.submission import Age, Client, Item, Retained, Submission
from bridge.model.toml.problems import ConfigError
from tests.host.gate.test_kept_stops import fill_the_disk
from tests.support.bench import RTU, ParkerBench, audit_entries, outcome
from tests.support.rig import config_text
from tests.support.virtual import virtual

STOP = {"timeout": "30s", "action": "stop"}
FALLBACK = {"timeout": "30s", "action": "frequency", "frequency": 35}
SCADA = Client(Role.OPERATOR, "opcua scada@10.0.0.7", "scada", "first")
OTHER = Client(Role.OPERATOR, "mqtt", "mqtt")
BEAT, RUN = Heartbeat(), Item(Start(), tag=True)
DONE, REPEATED = ("done", None), ("refused", "repeated")


class Station(ParkerBench):
    def __init__(self, folder, supervision=STOP):
        self.keys = {"poll": "2s", "supervision": supervision}
        super().__init__(folder, **self.keys)
        self.name, self.away, self.takes = "pump1", False, lambda pdu: True

        def answer(pdu, handle):
            if self.away:
                return None
            return handle(pdu) if self.takes(pdu) else bytes([pdu[0] | 0x80, 4])

        self.intercept(answer)

    async def send(self, command, client=SCADA, age=None):
        item = command if isinstance(command, Item) else Item(command)
        return await self.plant.submit(self.name, Submission([item], client, age or Age()))[0]

    async def run(self):
        assert outcome(await self.send(Start(frequency=48))) == DONE

    async def repeat(self, command, seconds, client=SCADA, age=None):
        for _ in range(seconds // 5):
            await asyncio.sleep(5)
            await self.send(command, client, age)

    async def change(self, how, name="pump1", **keys):
        if how != "reload":
            await (self.kill() if how == "kill" else self.stop())
        self.name = name
        self.path.write_text(config_text(RTU, {name: self.keys | keys}))
        await (self.plant.reload(load_config(self.path, {})) if how == "reload" else self.start())

    @property
    def alarm(self):
        (alarm,) = (a for a in self.plant.alarms.of(self.name) if a.kind is RecordKind.SUPERVISION)
        assert alarm.active == self.values(self.name).get("supervision_lost", False)
        return alarm.active

    @property
    def now(self):
        """The motor's frequency, and whether the alarm stands."""
        return round(self.sim.frequency), self.alarm


@pytest.mark.parametrize(
    ("supervision", "hertz"), [(STOP, 0), (FALLBACK, 35), (STOP | {"action": "alarm"}, 48)]
)
@virtual
async def test_silence_raises_the_alarm_and_the_return_resumes_nothing(
    tmp_path, supervision, hertz
):
    async with Station(tmp_path, supervision) as station:
        await station.run()
        await station.repeat(BEAT, 60)
        await asyncio.sleep(29)
        assert station.now == (48, False)
        await asyncio.sleep(30)
        assert station.now == (hertz, True)
        await station.repeat(BEAT, 60)
        assert station.now == (hertz, False)
        assert station.sim.starts == 1
        told = [kind for kind in station.kinds() if kind.startswith("supervision")]
        assert told == ["supervision_lost", "supervision_restored"]
        logged = [
            e.get("command") or e["kind"] for e in await audit_entries(station.plant, None, 9)
        ]
        acted = {0: ["stop"], 35: ["set_frequency"], 48: []}[hertz]
        assert logged[::-1] == ["start", told[0], *acted, told[1]]


@virtual
async def test_heartbeats_write_nothing_and_make_no_event(tmp_path):
    async with Station(tmp_path) as station:
        await station.run()
        before = len(station.sim.writes), len(station.events)
        assert (await station.send(BEAT)).value == 30
        await station.send(BEAT, age=Age(retained=Retained.LIVE))
        await station.send(BEAT, age=Age(lag=60))
        assert (len(station.sim.writes), len(station.events)) == before
        assert len(await audit_entries(station.plant, None, 9)) == 1


@pytest.mark.parametrize("command", [SetFrequency(48), ReadParameter("acceleration_time"), RUN])
@virtual
async def test_any_accepted_command_is_a_heartbeat(tmp_path, command):
    async with Station(tmp_path) as station:
        await station.run()
        await station.repeat(command, 90)
        assert station.now == (48, False)


VIEWER = Client(Role.VIEWER, SCADA.origin, "scada")


@pytest.mark.parametrize(
    ("command", "client", "age"),
    [
        (BEAT, OTHER, None),
        (SetFrequency(48), OTHER, None),
        (BEAT, VIEWER, None),
        (ReadParameter("acceleration_time"), VIEWER, None),
        (BEAT, SCADA, Age(retained=Retained.LIVE)),
        (BEAT, SCADA, Age(retained=Retained.REPLAYED)),
        (BEAT, SCADA, Age(left=-1)),
        (BEAT, SCADA, Age(lag=math.inf, settings_keep=True)),
        (SetFrequency(48), SCADA, Age(lag=60, settings_keep=True)),
        (RUN, SCADA, Age(lag=60)),
        (BEAT, SCADA, Age(ordered=False, lifetime=10)),
        (Item(BEAT, id="same"), SCADA, None),
        (SetFrequency(99), SCADA, None),
    ],
)
@virtual
async def test_what_is_not_fresh_from_the_commander_counts_for_nothing(
    tmp_path, command, client, age
):
    async with Station(tmp_path) as station:
        await station.run()
        await station.repeat(command, 60, client, age)
        assert station.now == (0, True)


@pytest.mark.parametrize("writes", [1, 3])
@pytest.mark.parametrize("how", [None, "reload", "kill"])
@virtual
async def test_rule_15_a_held_run_tag_is_no_start_when_its_client_returns(tmp_path, how, writes):
    async with Station(tmp_path) as station:
        await station.send(SetFrequency(48))
        await station.repeat(RUN, 5 * writes)
        await asyncio.sleep(15)
        if how:
            await station.change(how, poll="3s")
        await asyncio.sleep(60)
        assert station.now == (0, True)
        assert outcome(await station.send(RUN)) == REPEATED
        await station.repeat(RUN, 30)
        assert station.now == (0, False)
        await station.send(Item(Stop(), tag=True))
        assert outcome(await station.send(RUN)) == DONE


@virtual
async def test_a_setpoint_that_is_written_on_the_return_is_followed(tmp_path):
    async with Station(tmp_path, FALLBACK) as station:
        await station.run()
        await asyncio.sleep(60)
        await station.repeat(SetFrequency(48), 20)
        assert station.now == (48, False)
        await asyncio.sleep(60)
        assert station.now == (35, True)


@pytest.mark.parametrize("command", [SetFrequency(40), Start(frequency=40)])
@virtual
async def test_another_source_takes_over_from_a_silent_one(tmp_path, command):
    async with Station(tmp_path, FALLBACK) as station:
        await station.run()
        await asyncio.sleep(60)
        await station.send(command, OTHER)
        await station.repeat(BEAT, 60, OTHER)
        assert station.now == (40, False)
        await station.repeat(BEAT, 60)
        assert station.now == (35, True)
        await station.send(Stop(), SCADA)
        await asyncio.sleep(60)
        assert station.now == (0, False)


@pytest.mark.parametrize(("rejections", "hertz"), [(2, 35), (99, 0)])
@virtual
async def test_the_fallback_is_retried_and_else_the_drive_is_stopped(tmp_path, rejections, hertz):
    async with Station(tmp_path, FALLBACK) as station:
        await station.run()
        left = iter(range(rejections))
        setpoint = station.drive().settings.points["frequency_setpoint"].number - 1

        def takes(pdu):
            writes_it = pdu[0] in (6, 16) and int.from_bytes(pdu[1:3]) == setpoint
            return not writes_it or next(left, None) is None

        station.takes = takes
        await asyncio.sleep(70)
        assert station.now == (hertz, True)


@pytest.mark.parametrize("seconds", [29.6, 29.9, 30.1])
@virtual
async def test_the_fallback_does_not_undo_a_stop_at_the_keypad(tmp_path, seconds):
    async with Station(tmp_path, FALLBACK) as station:
        await station.run()
        await asyncio.sleep(seconds)
        station.sim.keypad_stop()
        await asyncio.sleep(60)
        assert (station.sim.running, station.sim.starts) == (False, 1)


@pytest.mark.parametrize(("supervision", "hertz"), [(STOP, 0), (FALLBACK, 35)])
@pytest.mark.parametrize("how", [None, "kill"])
@virtual
async def test_a_drive_that_is_away_gets_its_due_on_its_return(tmp_path, supervision, hertz, how):
    async with Station(tmp_path, supervision) as station:
        await station.run()
        station.away = True
        await station.repeat(SetFrequency(48), 60)  # refused, but its source is alive
        assert station.now == (48, False)
        await asyncio.sleep(60)
        if how:
            await station.change(how)
            await asyncio.sleep(40)
        assert station.now == (48, True)
        station.away = False
        await asyncio.sleep(30)
        assert station.now == (hertz, True)


@pytest.mark.parametrize("how", ["reload", "restart", "kill"])
@virtual
async def test_the_commander_is_remembered_through_a_rename(tmp_path, how):
    async with Station(tmp_path) as station:
        await station.run()
        await asyncio.sleep(1)
        await station.change(how, name="new")
        await station.repeat(BEAT, 60)
        assert station.now == (48, False)
        await station.change(how)
        await station.repeat(BEAT, 60, OTHER)
        assert station.now == (0, True)
        await station.change(how, name="new")
        await asyncio.sleep(5)
        assert station.alarm
        await station.send(BEAT)
        assert not station.alarm


@virtual
async def test_reloads_do_not_begin_the_timeout_anew(tmp_path):
    async with Station(tmp_path) as station:
        await station.run()
        for number in range(8):
            await asyncio.sleep(5)
            await station.change("reload", description=str(number))
        await asyncio.sleep(5)
        assert station.now == (0, True)


@pytest.mark.parametrize(("beats", "after"), [(0, (0, True)), (60, (20, False))])
@virtual
async def test_any_source_may_take_up_a_drive_that_is_found_running(tmp_path, beats, after):
    station = Station(tmp_path)
    station.sim.run_at(20)
    async with station:
        await station.repeat(BEAT, beats, OTHER)
        await station.repeat(BEAT, 20 if beats else 60, VIEWER)
        assert station.now == after
        await station.repeat(BEAT, 60 * bool(beats))
        assert station.now == (0, True)


@virtual
async def test_rule_13_with_a_full_disk_the_drive_is_still_supervised(tmp_path, monkeypatch):
    async with Station(tmp_path) as station:
        fill_the_disk(monkeypatch)
        await station.run()
        await station.change("kill")
        await asyncio.sleep(60)
        assert station.now == (0, True)


@pytest.mark.parametrize("how", ["reload", "kill"])
@virtual
async def test_a_drive_that_is_started_by_hand_is_left_alone(tmp_path, how):
    async with Station(tmp_path) as station:
        station.sim.run_at(20)
        await station.repeat(BEAT, 10)
        await asyncio.sleep(60)
        await station.change(how, poll="3s")
        await asyncio.sleep(60)
        assert station.now == (20, False)
        await station.send(SetFrequency(25))
        await asyncio.sleep(60)
        assert station.now == (0, True)


@virtual
async def test_a_stop_a_trip_or_the_end_of_a_jog_leaves_nothing_to_supervise(tmp_path):
    async with Station(tmp_path) as station:
        await station.send(Jog(Direction.FORWARD, 40))
        await asyncio.sleep(90)
        await station.run()
        await station.send(Stop(), OTHER)
        await asyncio.sleep(60)
        await station.run()
        station.sim.trip(3)
        await asyncio.sleep(60)
        assert not [kind for kind in station.kinds() if kind.startswith("supervision")]


@pytest.mark.parametrize("keys", [{"control": "off"}, {"supervision": False}])
@virtual
async def test_a_drive_that_is_no_longer_supervised_loses_its_alarm(tmp_path, keys):
    async with Station(tmp_path, STOP | {"action": "alarm"}) as station:
        await station.run()
        await asyncio.sleep(60)
        await station.change("reload", **{"supervision": STOP} | keys)
        await asyncio.sleep(60)
        assert station.now == (48, False)
        assert outcome(await station.send(BEAT)) == DONE


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"supervision": FALLBACK, "min_frequency": 40}, "35 Hz is below the min_frequency of 40"),
        ({"supervision": FALLBACK, "max_frequency": 30}, "35 Hz is above the max_frequency of 30"),
        ({"supervision": FALLBACK | {"frequency": 70}, "max_frequency": None}, "above 60 Hz"),
        ({"supervision": STOP | {"action": "frequency"}}, "as in frequency = 35"),
        ({"supervision": STOP | {"action": "stpo"}}, 'Did you mean "stop"'),
        ({"supervision": {"timeot": "1s", "action": "stop"}}, 'Did you mean "timeout"'),
        ({"supervision": {"action": "stop"}}, "supervision.timeout"),
        ({"supervision": True}, "table"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, keys, said):
    (path := tmp_path / "plant.toml").write_text(config_text(RTU, {"pump1": keys}))
    with pytest.raises(ConfigError, match=said) as error:
        load_config(path, {})
    assert "drives.pump1.supervision" in str(error.value)


@virtual
async def test_the_alarm_does_not_claim_a_fallback_that_an_offline_drive_lacks(tmp_path):
    async with Station(tmp_path, FALLBACK) as station:
        await station.run()
        station.away = True
        await asyncio.sleep(40)
        (alarm,) = (each for each in station.events if each.kind == "supervision_lost")
        assert alarm.message.endswith("It is told to go to 35 Hz.")
