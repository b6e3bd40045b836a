"""Reports of a plant that runs on the virtual clock, with the wall clock tied to it."""

import asyncio
import random
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from bridge.host import counters, poller
from bridge.host.api import CannotRun
from bridge.host.config import load_config
from bridge.host.reports import daily
from bridge.host.reports.store import DayStore, Row
from bridge.model.commands import Role, Status
from bridge.model.reports import Figures, ReportRequest
from bridge.model.submission import Client
from tests.support.bench import TCP, ParkerBench
from tests.support.damage import SECTOR, zero_sector
from tests.support.fake_family import install_fake
from tests.support.virtual import virtual

BERLIN = ZoneInfo("Europe/Berlin")
HOUR = 3600
QUIET = {"poll": "1min", "parameter_poll": "1d", "drift_poll": "off", "link_timer_warning": False}


class Plant(ParkerBench):
    def __init__(self, folder, monkeypatch, begins, others=None, **keys):
        keys = QUIET | keys
        super().__init__(folder, TCP, {n: keys | own for n, own in (others or {}).items()}, **keys)
        self.edit("[bridge]\n", '[bridge]\ntime_zone = "Europe/Berlin"\n')
        self.set_clock(begins)
        monkeypatch.setattr(daily, "time", self.wall)
        # Fewer timers, so that a month takes seconds.
        monkeypatch.setattr(counters, "SAVE_SECONDS", 10 * 60)
        monkeypatch.setattr(poller, "_LEAST_MAX_AGE", HOUR)
        monkeypatch.setattr(poller, "_OFFLINE_SECONDS", 10 * 60)
        monkeypatch.setattr("os.fsync", lambda _: None)

    def set_clock(self, local):
        self._offset = _seconds(local) - self.loop.time()

    def wall(self):
        return self.loop.time() + self._offset

    async def until(self, local):
        await asyncio.sleep(_seconds(local) - self.wall())

    def edit(self, old, new):
        assert old in self.path.read_text()
        self.path.write_text(self.path.read_text().replace(old, new))

    async def reload(self, *edits):
        for old, new in edits:
            self.edit(old, new)
        await self.plant.reload(load_config(self.path, {}))

    def run(self, name="pump1", kilowatts=10):
        self.sims[name].run_at(30)
        self.sims[name].force_reading("power", kilowatts)

    async def lines(self, **asked):
        report = await self.plant.reports.report(ReportRequest(**asked))
        return [line.form() for line in report.lines]

    async def table(self, *keys, level="drive", **asked):
        """Hours and energy are rounded to whole ones."""
        forms = (form for form in await self.lines(**asked) if form["level"] == level)
        cells = ([form[key] for key in keys] for form in forms)
        return [tuple(round(c) if isinstance(c, float) else c for c in row) for row in cells]


def _seconds(local):
    return datetime.fromisoformat(local).replace(tzinfo=BERLIN).timestamp()


@virtual
async def test_a_month_with_outages_restarts_and_summer_time_agrees_with_the_simulators(
    tmp_path, monkeypatch
):
    """Things happen on the hour. Each outage or stop can cost a poll's time at either end."""
    others = {"pump2": {"area": "north/b"}}
    bench = Plant(tmp_path, monkeypatch, "2026-03-01", others, area="north/a", poll="10min")
    monkeypatch.setattr(counters, "SAVE_SECONDS", 6 * HOUR)
    monkeypatch.setattr(counters, "_PAUSE_SECONDS", 0)
    dice, sims = random.Random(3), bench.sims
    truth, changes = defaultdict(Counter), Counter()
    silent, down = {"pump1": range(100, 140), "pump2": range(670, 690)}, range(300, 330)
    async with bench:
        await asyncio.sleep(60)
        for hour in range(31 * 24 - 1):
            day = str(datetime.fromtimestamp(bench.wall(), BERLIN).date())
            if (day, "pump1") not in truth and hour - 1 not in down:
                await bench.lines(first=day)  # in place of the save in the minute after midnight
            if hour in (down.start, 500):
                await bench.stop()
            if hour in (down.stop, 500):
                await asyncio.sleep(240)  # so that no poll meets a ramp, and takes it for 10 min
                await bench.start()
                await asyncio.sleep(1)
            for address, (name, sim) in enumerate(sims.items(), start=1):
                today, starts = truth[day, name], sim.starts
                unseen = [h in silent[name] or h in down for h in (hour - 1, hour)]
                bench.line.faults[address].silent = hour in silent[name]
                changes[day, name] += unseen[0] != unseen[1] or hour == 500
                if not any(unseen) and dice.random() < 0.1:
                    changes[day, name] += 1
                    if sim.tripped:
                        sim.keypad_reset()
                    elif not sim.running:
                        sim.keypad_start()
                    elif dice.random() < 0.3:
                        sim.trip(3)
                        today["trips"] += 1
                    else:
                        sim.keypad_stop()
                    await asyncio.sleep(20)  # for the ramp
                sim.force_reading("power", 7.5 * address * sim.running)
                today["starts"] += sim.starts - starts
                today["unseen_hours" if unseen[1] else "seen_hours"] += 1
                today["running_hours"] += sim.running and not unseen[1]
                today["energy_kwh"] += 7.5 * address * (sim.running and not unseen[1])
            await asyncio.sleep(_seconds("2026-03-01") + (hour + 1) * HOUR + 60 - bench.wall())
        await asyncio.sleep(HOUR)
        days = await bench.lines(month="2026-03", daily=True)
        *_, north, _, _, plant = await bench.lines(month="2026-03")
    days = [line for line in days if line["level"] == "drive"]
    assert [(line["from"], line["drive"]) for line in days] == list(truth)
    for line in days:
        key = line["from"], line["drive"]
        slack = (1 + changes[key]) / 6  # a poll's time for each change, and for midnight
        assert (line["starts"] or 0, line["trips"] or 0) == (
            truth[key]["starts"],
            truth[key]["trips"],
        )
        for figure in ("running_hours", "seen_hours", "unseen_hours", "energy_kwh"):
            allowed = slack * (15 if figure == "energy_kwh" else 1)
            assert (line[figure] or 0) == pytest.approx(truth[key][figure], abs=allowed), line
        length = 23 if line["from"] == "2026-03-29" else 24
        assert line["seen_hours"] + line["unseen_hours"] == pytest.approx(length, abs=0.011)
    month = sum(truth.values(), Counter())
    assert month["trips"] > 5
    assert north == plant | {"level": "area", "area": "north"}
    assert (plant["starts"], plant["trips"]) == (
        sum(s.starts for s in sims.values()),
        month["trips"],
    )
    for figure in ("running_hours", "energy_kwh", "seen_hours"):
        assert plant[figure] == pytest.approx(month[figure], rel=0.005)


@virtual
async def test_a_run_across_midnight_is_shared_and_a_day_may_have_25_hours(tmp_path, monkeypatch):
    bench = Plant(tmp_path, monkeypatch, "2026-10-24 21:59:30", poll="7min")
    bench.run()
    async with bench:
        await bench.until("2026-10-26 03:00")
        lines = await bench.lines(first="2026-10-23", drives=["pump1"], daily=True)
    figures = [(f["running_hours"], f["energy_kwh"], f["starts"], f["unseen_hours"]) for f in lines]
    assert figures[:3] == [(None, None, None, 24), (2.01, 20.08, 0, 21.99), (25, 250, 0, 0)]
    assert len(figures) == 4


@virtual
async def test_a_drive_without_power_has_no_energy(tmp_path, monkeypatch):
    async with Plant(tmp_path, monkeypatch, "2026-05-01", **install_fake(monkeypatch)[1]) as bench:
        await asyncio.sleep(HOUR)
        for level in ("drive", "plant"):
            assert await bench.table("seen_hours", "energy_kwh", level=level) == [(1, None)]


@virtual
async def test_a_clock_or_zone_that_is_changed_adds_no_hours_and_loses_none(tmp_path, monkeypatch):
    bench = Plant(tmp_path, monkeypatch, "1970-01-02")
    bench.run()
    async with bench:
        await asyncio.sleep(HOUR)
        for clock in ("2026-05-02 01:00", "2046-05-01 10:00", "2026-05-01 10:00"):
            bench.set_clock(clock)
            await asyncio.sleep(2 * HOUR)
            await bench.lines()
        await bench.reload(("Europe/Berlin", "Pacific/Kiritimati"))  # where May 2 begins now
        await asyncio.sleep(HOUR)
        days = await bench.table("running_hours", "unseen_hours", month="2026-05", daily=True)
        assert days == [(2, 22), (4, 0)]
        assert await bench.table("running_hours", month="2046-05") == [(2,)]


@virtual
async def test_days_follow_a_rename_stay_in_their_area_and_outlast_a_removal(tmp_path, monkeypatch):
    bench = Plant(tmp_path, monkeypatch, "2026-05-01 22:00", {"pump2": {}})
    bench.run()
    keys = "area", "drive", "running_hours", "unseen_hours"
    async with bench:
        await bench.until("2026-05-01 23:00")
        await bench.reload(('pump1"]\n', 'x"]\n'), ("pump2", "pump1"), ('"x"]\n', '"pump2"]\n'))
        await bench.reload(('pump2"]\n', 'pump2"]\narea = "north"\n'))
        await bench.until("2026-05-02 01:00")
        assert await bench.table(*keys) == [(None, "pump1", 0, 22), ("north", "pump2", 3, 22)]

        text = bench.path.read_text()
        await bench.reload((text[text.index('[drives."pump1"]') :], ""), ("north", "south"))
        await bench.until("2026-05-03 01:00")
        await bench.reload(("pump2", "pump1"))
        await bench.restart()
        assert await bench.table(*keys, first="2026-05-02") == [
            (None, "pump1 (removed)", 0, 23),
            ("north", "pump1", 1, 0),
            ("south", "pump1", 24, 0),
        ]
        assert await bench.table("drive", first="2026-05-03") == [("pump1",)]


@virtual
async def test_figures_wait_in_memory_while_the_disk_is_full(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    bench = Plant(tmp_path, monkeypatch, "2026-05-01 22:00")
    bench.run()
    async with bench:
        await asyncio.sleep(HOUR)
        with monkeypatch.context() as patch:
            patch.setattr(DayStore, "add", full)
            await asyncio.sleep(3 * HOUR)
            assert await bench.table("running_hours", daily=True) == [(2,), (2,)]
            await bench.reload(("pump1", "fan"))
            await asyncio.sleep(HOUR)
        await bench.restart()
        assert await bench.table("drive", "running_hours", daily=True) == [("fan", 2), ("fan", 3)]
    assert caplog.text.count("disk is full") == 1


@virtual
async def test_a_kill_loses_only_what_the_counters_lose(tmp_path, monkeypatch):
    bench = Plant(tmp_path, monkeypatch, "2026-05-01")
    bench.run(kilowatts=600)
    async with bench:
        await asyncio.sleep(HOUR + 9 * 60)
        await bench.kill()
        await bench.start()
        line, _ = await bench.lines()
        assert line["energy_kwh"] == pytest.approx(bench.values()["energy"], abs=0.02)
        assert line["unseen_hours"] == pytest.approx(0.15, abs=0.02)


@virtual
async def test_new_counters_leave_the_days_and_count_no_standing_trip_again(tmp_path, monkeypatch):
    bench = Plant(tmp_path, monkeypatch, "2026-05-01")
    bench.run()
    async with bench:
        await asyncio.sleep(HOUR)
        bench.sim.trip(3)
        await asyncio.sleep(300)
        result = await bench.plant.reset_counters("pump1", Client(Role.ENGINEER, "enid", "enid"))
        assert result.status is Status.DONE
        await bench.restart()
        await asyncio.sleep(300)
        assert [bench.values()[name] for name in ("running_hours", "trips")] == [0, 0]
        assert await bench.table("running_hours", "trips") == [(1, 1)]


def stored_days(folder, count):
    (folder / "state").mkdir()
    store, first = DayStore(folder / "state"), date(2026, 5, 1) - timedelta(count)
    hour = Figures(24 * HOUR, HOUR)
    store.add([], [Row(first + timedelta(n), "pump1", "", 86400, hour) for n in range(count)])
    return store.path


@virtual
async def test_ten_years_are_kept(tmp_path, monkeypatch):
    stored_days(tmp_path, 4000)
    async with Plant(tmp_path, monkeypatch, "2026-05-01") as bench:
        ten_years = {"first": "2016-05-01", "last": "2026-04-30"}
        assert await bench.table("running_hours", "unseen_hours", **ten_years) == [(3652, 0)]
        assert await bench.table("running_hours", month="2016-03") == [(None,)]


@pytest.mark.parametrize("sector", [0, 4096 // SECTOR, 3 * 4096 // SECTOR, 4 * 4096 // SECTOR - 1])
@virtual
async def test_a_damaged_file_loses_only_some_days_which_show_as_not_seen(
    tmp_path, monkeypatch, caplog, sector
):
    zero_sector(stored_days(tmp_path, 1000), sector)
    async with Plant(tmp_path, monkeypatch, "2026-05-01") as bench:
        asked = {"first": str(date(2026, 5, 1) - timedelta(1000)), "last": "2026-04-30"}
        ((days, unseen),) = await bench.table("running_hours", "unseen_hours", **asked)
    assert days > 850
    assert unseen == pytest.approx((1000 - days) * 24, abs=1)  # a day may have 23 or 25
    assert "daily.sqlite is damaged" in caplog.text
    assert (tmp_path / "state/daily.damaged").exists()


@virtual
async def test_a_newer_file_is_refused_and_not_touched(tmp_path, monkeypatch):
    with closing(sqlite3.connect(path := stored_days(tmp_path, 1))) as db:
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(CannotRun, match="has format 2"):
        await Plant(tmp_path, monkeypatch, "2026-05-01").start()
    assert path.read_bytes() == before
