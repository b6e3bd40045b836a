"""A value is live only while its drive answers. Time is virtual, so rates here are exact."""

import asyncio
import math

import pytest

from bridge.adapters.parker890.adapter import Parker890
from bridge.model.commands import Start, Stop
from bridge.model.readings import KNOWN_OFFLINE, Fault, FaultKind, State
from tests.support.bench import RTU, TCP, ParkerBench
from tests.support.fake_family import install_fake
from tests.support.virtual import virtual
from tests.support.waiting import until

BUSES = pytest.mark.parametrize("bus", [RTU, TCP], ids=["rtu", "tcp"])


async def requests_in(seconds, sim):
    before = sim.requests
    await asyncio.sleep(seconds)
    return sim.requests - before


@BUSES
@virtual
async def test_a_drive_is_offline_at_its_third_missed_poll_and_shows_no_value(tmp_path, bus):
    bench = ParkerBench(tmp_path, bus, others={"pump2": {}}, parameter_poll="1h")
    bench.sim.run_at(30)
    async with bench:
        await until(lambda: bench.drive().parameters["100.02"].value)
        await bench.online("pump2")
        bench.faults.mute = True
        before = bench.sim.requests
        await bench.reaches("offline")
        assert bench.sim.requests - before <= 3
        values = dict(bench.values())
        assert (values.pop("online"), values.pop("state")) == (False, "offline")
        assert {value for name, value in values.items() if name not in KNOWN_OFFLINE} == {None}
        assert bench.drive().parameters["100.02"].value is None
        assert "Its neighbour pump2 answers, so check" in bench.drive().snapshot.offline_reason


@virtual
async def test_one_lost_reply_is_not_an_outage(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(5):
            bench.faults.corrupt_next = 1
            await asyncio.sleep(2)
        assert bench.kinds() == ["online"]


@virtual
async def test_a_slowly_polled_drive_does_not_take_three_periods_to_go_offline(tmp_path):
    async with ParkerBench(tmp_path, poll="10s") as bench:
        bench.line.cut = True
        await until(lambda: not bench.drive().snapshot.online, seconds=11)


@virtual
async def test_a_cut_line_takes_all_of_its_24_drives_offline_in_seconds(tmp_path):
    others = {f"d{n}": {"poll": "2s"} for n in range(23)}
    async with ParkerBench(tmp_path, others=others, poll="2s") as bench:
        await asyncio.sleep(20)
        bench.line.cut = True
        drives = bench.plant.drives.values()
        await until(lambda: not any(drive.snapshot.online for drive in drives), seconds=8)
        bench.line.cut = False
        await until(lambda: all(drive.snapshot.online for drive in drives), seconds=10)


@pytest.mark.parametrize("cut_for", [10, 10.2, 10.4])
@virtual
async def test_after_a_cut_no_drive_waits_out_the_rest_for_a_try_during_it(tmp_path, cut_for):
    bus = TCP | {"timeout": "500ms"}
    async with ParkerBench(tmp_path, bus, others={"d1": {}, "d2": {}}) as bench:
        bench.line.cut = True
        await asyncio.sleep(cut_for)
        bench.line.cut = False
        await until(lambda: all(d.snapshot.online for d in bench.plant.drives.values()), seconds=3)


@pytest.mark.parametrize("count", [4, 24])
@virtual
async def test_commands_to_a_cut_line_keep_no_drive_live(tmp_path, count):
    others = {f"d{n}": {} for n in range(count - 1)}
    async with ParkerBench(tmp_path, TCP, others=others) as bench:
        await asyncio.sleep(20)
        bench.line.cut = True
        drives, stops, loop = bench.plant.drives.values(), [], asyncio.get_running_loop()
        (bus,) = bench.plant.config.buses.values()
        latest = loop.time() + (2 * count + 5) * bus.timeout
        while any(drive.snapshot.online for drive in drives):
            assert loop.time() < latest
            stops += [asyncio.ensure_future(bench.ask(Stop(), name)) for name in ("d0", "d1")]
            await asyncio.sleep(0.5)
        bench.line.cut = False
        await asyncio.gather(*stops)
        await until(lambda: all(drive.snapshot.online for drive in drives), seconds=30)


async def just_polled(bench):
    last = bench.drive().snapshot
    while bench.drive().snapshot is last:
        await asyncio.sleep(0.001)


def hold_up(monkeypatch, times, meanwhile):
    """So many polls of pump1 stand still for 8 s, once they have read all."""
    poll, left = Parker890.poll, [times]

    async def held_up(adapter):
        values = await poll(adapter)
        if left[0]:
            left[0] -= 1
            meanwhile()
            await asyncio.sleep(8)
        return values

    monkeypatch.setattr(Parker890, "poll", held_up)


@pytest.mark.parametrize("times", [1, 3])
@virtual
async def test_what_a_poll_read_before_it_was_held_up_is_never_shown(tmp_path, monkeypatch, times):
    bench = ParkerBench(tmp_path)
    bench.sim.run_at(30)
    async with bench:
        await bench.reaches("running")
        shown = []
        bench.readings_changed = lambda drive, names: shown.append(drive.snapshot.state)
        hold_up(monkeypatch, times, lambda: bench.sim.trip(3))
        began = bench.loop.time()
        await until(lambda: "faulted" in shown, seconds=60)
        assert set(shown[shown.index("offline") : shown.index("faulted")]) == {"offline"}
        assert bench.loop.time() - began > 8 * times


@virtual
async def test_a_poll_that_is_too_old_to_show_still_withdraws_a_run_command(tmp_path, monkeypatch):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start())
        await asyncio.sleep(5)
        await just_polled(bench)
        bench.sim.trip(3)
        hold_up(monkeypatch, 1, bench.sim.keypad_reset)
        await until(lambda: bench.sim.starts == 2)  # by the run command that stands
        await until(lambda: "run_withdrawn" in bench.kinds(), seconds=30)
        await until(lambda: not bench.sim.running)


@virtual
async def test_a_poll_that_only_waited_behind_dead_drives_is_shown(tmp_path):
    async with ParkerBench(tmp_path, others={f"d{n}": {} for n in range(23)}) as bench:
        await asyncio.sleep(10)
        await bench.ask(Start())
        await asyncio.sleep(5)
        await just_polled(bench)
        requests = bench.sim.requests
        for number in range(23):
            bench.sims[f"d{number}"].power_off()
        bench.sim.trip(3)
        await until(lambda: bench.sim.requests >= requests + 2)
        await asyncio.sleep(0.05)
        bench.sim.keypad_reset()
        await asyncio.sleep(40)
        assert "trip" in bench.kinds()
        assert not bench.sim.running


@virtual
async def test_a_trip_whose_code_comes_and_goes_is_one_trip(tmp_path, monkeypatch):
    adapter, keys = install_fake(monkeypatch)
    async with ParkerBench(tmp_path, **keys) as bench:
        known = Fault(3, "OC3", FaultKind.OVERCURRENT)
        faults = [known, Fault(None, "Tripped", FaultKind.UNKNOWN)] * 2

        async def poll():
            fault = faults.pop(0) if faults else None
            return {"state": State.FAULTED if fault else State.STOPPED, "fault": fault}

        adapter.poll = poll
        await until(lambda: "trip_cleared" in bench.kinds())
        told = [(event.kind, event.fault) for event in bench.events]
        assert told == [("online", None), ("trip", known), ("trip_cleared", known)]


@virtual
async def test_drives_are_polled_at_their_own_rates_and_in_two_requests(tmp_path):
    async with ParkerBench(tmp_path, others={"slow": {"poll": "1s"}}, poll="200ms") as bench:
        await asyncio.sleep(2)
        counts = await asyncio.gather(*(requests_in(20, sim) for sim in bench.sims.values()))
        assert counts == [pytest.approx(200, abs=2), pytest.approx(40, abs=2)]


@virtual
async def test_dead_drives_leave_their_neighbours_nine_tenths_of_the_line(tmp_path):
    others = {f"d{n}": {"poll": "1ms"} for n in range(7)}
    async with ParkerBench(tmp_path, others=others, poll="1ms") as bench:

        async def line_rate():
            await asyncio.sleep(5)
            return sum(await asyncio.gather(*(requests_in(60, s) for s in bench.sims.values())))

        healthy = await line_rate()
        bench.line.faults[7].silent = bench.line.faults[8].silent = True
        assert await line_rate() >= 0.9 * healthy


@pytest.mark.parametrize("timeout", ["200ms", "1s", "3s"])
@pytest.mark.parametrize("dead_for", [30, 31.3, 33.7, 600])
@virtual
async def test_a_dead_drive_is_back_within_10_s_of_answering(tmp_path, timeout, dead_for):
    bus = RTU | {"timeout": timeout}
    async with ParkerBench(tmp_path, bus, others={"pump2": {"poll": "1s"}}) as bench:
        bench.faults.silent = True
        await asyncio.sleep(dead_for)
        bench.faults.silent = False
        await until(lambda: bench.drive().snapshot.online, seconds=10)


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@virtual
async def test_a_reading_that_is_no_number_is_unknown_and_the_rest_stay(tmp_path, value):
    async with ParkerBench(tmp_path) as bench:
        bench.sim.force_reading("current", value)
        await until(lambda: bench.values()["current"] is None)
        assert bench.values()["current_percent"] is None
        assert bench.values()["frequency"] == 0


@virtual
async def test_only_a_change_is_reported_but_the_time_is_always_the_last_reply(tmp_path):
    async with ParkerBench(tmp_path, points={}) as bench:
        first = bench.drive().snapshot
        await asyncio.sleep(5)
        assert len(bench.snapshots) == 1
        assert bench.drive().snapshot.time > first.time


@virtual
async def test_a_rated_current_turns_percent_into_amperes(tmp_path, monkeypatch):
    _, keys = install_fake(monkeypatch)
    async with ParkerBench(tmp_path, **keys) as bench:
        assert bench.values()["current"] == 5.0
        assert bench.drive().span("current") == (0, 25)
        assert "frequency" not in bench.values()


async def hang():
    await asyncio.Event().wait()


async def fail():
    raise KeyError("a bug")


async def babble():
    return ["not", "readings"]


@pytest.mark.parametrize("poll", [hang, fail, babble])
@virtual
async def test_a_broken_adapter_takes_only_its_own_drive_offline(tmp_path, monkeypatch, poll):
    adapter, keys = install_fake(monkeypatch)
    async with ParkerBench(tmp_path, others={"odd": keys}) as bench:
        await bench.online("odd")
        adapter.poll = poll
        await until(lambda: not bench.drive("odd").snapshot.online, seconds=2.1)
        assert (await bench.ask(Start())).status == "done"
        assert (await bench.ask(Stop(), "odd")).status == "unconfirmed"
        del adapter.poll
        await bench.online("odd")
        assert [e.message.split()[0] for e in bench.events if e.kind == "offline"] == ["odd"]


@virtual
async def test_a_broken_output_stops_neither_polls_nor_other_outputs(tmp_path, caplog):
    async with ParkerBench(tmp_path) as bench:
        bench.plant.listen(object())
        assert (await bench.ask(Start())).status == "done"
        assert "An output failed" in caplog.text


@virtual
async def test_drives_that_are_slow_to_identify_return_side_by_side(tmp_path, monkeypatch):
    adapter, keys = install_fake(monkeypatch)
    async with ParkerBench(tmp_path, others={f"d{n}": keys for n in range(10)}) as bench:
        adapter.poll = fail
        await asyncio.sleep(5)
        adapter.identify = lambda: asyncio.sleep(6)
        del adapter.poll
        await until(lambda: all(d.snapshot.online for d in bench.plant.drives.values()), seconds=17)
