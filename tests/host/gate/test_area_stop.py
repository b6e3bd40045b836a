"""A stop for an area, judged by what the simulated drives received, and in which order."""

import asyncio

import pytest

from bridge.host.config import load_config
from bridge.model.areas import EVERYWHERE, Reach
from bridge.model.commands import Role, Start, Stop
from bridge.model.submission import Age, Client, Item, Submission
from tests.support.bench import RTU, TCP, ParkerBench, outcome
from tests.support.toshiba import MailboxBench
from tests.support.virtual import virtual
from tests.support.waiting import until

_STOPPED = 0x047E


def stop(bench, area="", reach=EVERYWHERE, role=Role.OPERATOR, age=None, **item):
    client = Client(role, "test", "test", reach=reach)
    submission = Submission([Item(Stop(), **item)], client, age or Age())
    return bench.plant.submit_to_area(area, submission)[0]


def outcomes(result):
    return {name: outcome(own) for name, own in result.drives.items()}


async def all_running(bench):
    for sim in bench.sims.values():
        sim.run_at(30)
    drives = [drive for drive in bench.plant.drives.values() if drive.settings.enabled]
    await until(lambda: all(d.snapshot.state == "running" for d in drives), seconds=120)


def crowd(folder, count, bus):
    keys = {"poll": None}
    line = {"baud": 9600, "reply_delay": 0.005}
    bus = bus | ({"baud": 9600} if bus is RTU else {"timeout": None})
    return ParkerBench(folder, bus, {f"d{n}": keys for n in range(2, count + 1)}, line=line, **keys)


def requests_on(line):
    """From now on: each request's address, and whether it writes."""
    heard, exchange = [], line.exchange

    def noted(address, pdu, now):
        heard.append((address, pdu[0] in (6, 16)))
        return exchange(address, pdu, now)

    line.exchange = noted
    return heard


@pytest.mark.parametrize("bus", [RTU, TCP], ids=["serial", "behind a Modbus gateway"])
@pytest.mark.parametrize(("count", "dead"), [(3, ()), (3, (1,)), (31, ()), (31, (1, 2, 9, 30))])
@virtual
async def test_every_living_drives_stop_goes_out_before_anything_else(tmp_path, bus, count, dead):
    async with crowd(tmp_path, count, bus) as bench:
        await all_running(bench)
        names = dict(enumerate(bench.sims, start=1))
        for address in dead:
            bench.line.faults[address].silent = True
        await until(
            lambda: not any(bench.drive(names[a]).snapshot.online for a in dead), seconds=120
        )
        living = [address for address in names if address not in dead]
        heard = requests_on(bench.line)
        result = await stop(bench)
        # One request may have been on its way already.
        first = next(n for n, (_, writes) in enumerate(heard) if writes)
        assert first <= 1
        assert heard[first : first + len(living)] == [(address, True) for address in living]
        assert outcomes(result) == {
            name: ("unconfirmed", "offline") if address in dead else ("done", None)
            for address, name in names.items()
        }
        assert result.status == ("unconfirmed" if dead else "done")


@virtual
async def test_a_drive_that_has_begun_to_miss_its_polls_comes_last(tmp_path):
    async with crowd(tmp_path, 4, RTU) as bench:
        await all_running(bench)
        bench.line.faults[1].silent = True
        await until(lambda: bench.plant.buses["line1"].timeouts)
        await asyncio.sleep(0.01)
        assert bench.drive().snapshot.online
        heard = requests_on(bench.line)
        await stop(bench)
        assert [address for address, writes in heard if writes][:4] == [2, 3, 4, 1]


@pytest.mark.parametrize("dead", [(), (11,)])
@virtual
async def test_behind_one_channel_every_stop_goes_out_before_any_is_confirmed(tmp_path, dead):
    async with MailboxBench(tmp_path, others={n: {} for n in range(12, 17)}) as bench:
        for name in bench.plant.drives:
            await bench.online(name)
            assert outcome(await bench.ask(Start(frequency=30), name)) == ("done", None)
        for number in dead:
            del bench.device.inverters[number]
            await bench.reaches("offline")
        before, living = len(bench.telegrams()), [n for n in range(11, 17) if n not in dead]
        result = await stop(bench)
        sent = [(number, kind != 0x47) for number, kind, *_ in bench.telegrams()[before:]]
        first = next(n for n, (_, writes) in enumerate(sent) if writes)
        assert first <= 1
        assert sent[first : first + len(living)] == [(number, True) for number in living]
        assert [own.status for own in result.drives.values()].count("done") == len(living)


@virtual
async def test_each_drive_has_its_true_result(tmp_path):
    others = {
        "away": {"area": "north"},
        "disabled": {"area": "north", "enabled": False},
        "watched": {"area": "north", "control": "off"},
        "foreign": {"area": "south"},
    }
    async with ParkerBench(tmp_path, others=others, area="north") as bench:
        await all_running(bench)
        bench.line.faults[2].silent = True
        await bench.reaches("offline", "away")
        result = await stop(bench, reach=Reach(("north",), Role.VIEWER))
        assert outcome(result) == ("unconfirmed", "offline")
        assert outcomes(result) == {
            "pump1": ("done", None),
            "away": ("unconfirmed", "offline"),
            "disabled": ("refused", "disabled"),
            "watched": ("refused", "control_off"),
            "foreign": ("refused", "not_permitted"),
        }
        hidden = await stop(bench, reach=Reach(("north",)))
        assert "1 of 5" in hidden.message
        assert "foreign" not in repr(hidden)
        assert outcome(await stop(bench, "south", Reach(("north",)))) == (
            "refused",
            "not_permitted",
        )
        await bench.restart()
        bench.line.faults[2].silent = False
        await until(lambda: bench.sims["away"].command_word == _STOPPED)
        assert all(bench.sims[name].running for name in ("disabled", "watched", "foreign"))


@virtual
async def test_one_drive_that_runs_on_makes_it_fail(tmp_path):
    async with ParkerBench(tmp_path, others={"pump2": {}}) as bench:
        await all_running(bench)
        bench.intercept(
            lambda pdu, handle: handle(pdu) if pdu[0] == 3 else bytes([pdu[0] | 128, 4])
        )
        result = await stop(bench)
        assert (result.status, result.drives["pump2"].status) == ("failed", "done")


@virtual
async def test_it_cancels_every_waiting_start_in_its_area(tmp_path):
    others = {"pump2": {"area": "north"}, "pump3": {}}
    async with ParkerBench(tmp_path, others=others, area="north") as bench:
        await bench.online("pump3")
        starts = [bench.ask(Start(frequency=30), name) for name in bench.sims]
        assert (await stop(bench, "north")).status == "done"
        assert [(await each).reason for each in starts] == ["superseded", "superseded", None]
        assert [sim.starts for sim in bench.sims.values()] == [0, 0, 1]


@virtual
async def test_it_is_never_refused_for_its_age_or_its_id(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        for _ in range(3):
            await all_running(bench)
            assert (await stop(bench, age=Age(lag=3600, left=-1), id="same")).status == "done"
            await bench.reaches("stopped")


@virtual
async def test_it_does_not_release_a_held_run_tag(tmp_path):
    async with ParkerBench(tmp_path, run_pause="1h") as bench:
        await bench.ask(Start(frequency=30), holder="scada")
        await stop(bench)
        await bench.reaches("stopped")
        assert (await bench.ask(Start(), holder="scada")).status == "refused"
        assert bench.sim.starts == 1


@pytest.mark.parametrize("edit", [("pump2", "renamed"), ('"100ms"', '"150ms"')])
@pytest.mark.parametrize("turns", range(0, 30, 2))
@virtual
async def test_at_any_moment_of_a_reload_it_stops_every_motor(tmp_path, edit, turns):
    async with ParkerBench(tmp_path, others={"pump2": {"area": "north"}}, area="north") as bench:
        await all_running(bench)
        bench.path.write_text(bench.path.read_text().replace(*edit))
        config = load_config(bench.path, {})
        reloading = asyncio.create_task(bench.plant.reload(config))
        while bench.plant.config is not config:
            await asyncio.sleep(0)
        for _ in range(turns):
            await asyncio.sleep(0)
        result = await stop(bench, "north")
        await reloading
        assert result.drives.keys() == config.drives.keys()
        assert "refused" not in [own.status for own in result.drives.values()]
        await until(lambda: not any(sim.running for sim in bench.sims.values()))


@virtual
async def test_the_outputs_know_of_a_new_drive_before_they_hear_of_its_held_stop(tmp_path):
    async with ParkerBench(tmp_path, others={"pump2": {}}) as bench:
        await all_running(bench)
        told = []
        bench.drive_added = lambda drive: told.append("added")
        bench.readings_changed = lambda drive, names: drive.name == "new" and told.append("values")
        stops = []
        bench.drive_removed = lambda drive: stops.append(stop(bench))
        bench.path.write_text(bench.path.read_text().replace("pump2", "new"))
        await bench.plant.reload(load_config(bench.path, {}))
        assert "new" in (await stops[0]).drives
        assert told[:2] == ["added", "values"]
