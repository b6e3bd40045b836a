"""`drivebridge report` and `drivebridge counters reset`."""

import asyncio
import csv
import io
import json
import zoneinfo
from datetime import date

import pytest

from bridge.cli import main
from bridge.host.parameter_service.ipc import serve_ipc
from bridge.host.reports.store import DayStore, Row
from bridge.model.reports import Figures
from tests.support.bench import TCP
from tests.support.rig import config_text, running
from tests.support.waiting import until

DAY = 86400
WILD = '=1-1;@x, "y"'


@pytest.fixture
def run(tmp_path, capsysbinary, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main(arguments)
        return code, *(each.decode() for each in capsysbinary.readouterr())

    return run


def write_config(folder, zone):
    drives = {"pump1": {"area": "north/a"}, "pump2": {"area": "north"}, "fan": {"area": WILD}}
    text = config_text(TCP, drives).replace("[bridge]\n", f'[bridge]\ntime_zone = "{zone}"\n')
    (folder / "plant.toml").write_text(text)


@pytest.fixture
def report(tmp_path, run):
    write_config(tmp_path, "UTC")
    (tmp_path / "state").mkdir()
    rows = [
        Row(date(2025, 11, 1), "pump1", "north/a", DAY, Figures(DAY, 7200, DAY, 36_000, 3, 1)),
        Row(date(2025, 11, 30), "pump2", "north", DAY, Figures(DAY, 1800, 0, 0, 1, 0)),
        Row(date(2025, 12, 1), "pump2", "north", DAY, Figures(DAY, DAY, 0, 0, 0, 0)),
    ]
    DayStore(tmp_path / "state").add([], rows)
    return lambda *arguments: run("report", "plant.toml", *arguments)


def test_a_month_is_shown_by_drive_and_area(report):
    code, out, _ = report("--month", "2025-11")
    assert code == 0
    assert out.splitlines() == [
        "plant1, 2025-11-01 to 2025-11-30, in UTC",
        "",
        "Area          Drive         Running h  Starts  Trips     kWh  Seen h  Not seen h",
        '=1-1;@x, "y"  fan                   -       -      -       -    0.00      720.00',
        "north         pump2              0.50       1      0       -   24.00      696.00",
        "north/a       pump1              2.00       3      1   10.00   24.00      696.00",
        '=1-1;@x, "y"  (total)               -       -      -       -    0.00      720.00',
        "north         (total)            2.50       4      1  *10.00   48.00     1392.00",
        "north/a       (total)            2.00       3      1   10.00   24.00      696.00",
        "              (all drives)       2.50       4      1  *10.00   48.00     2112.00",
        "",
        "* The power was not known for all of the time seen, or not for every drive.",
    ]


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def test_csv_has_no_formula_and_leaves_what_is_unknown_empty(report):
    fan, pump2, *_ = rows_of(report("--from", "2025-11-30", "--to", "2025-12-01", "--csv")[1])
    assert (fan["area"], fan["starts"], fan["unseen_hours"]) == ("'=1-1;'@x, \"y\"", "", "48.0")
    assert (pump2["running_hours"], pump2["energy_kwh"]) == ("24.5", "")


def test_a_report_can_be_of_one_area_or_drive_and_by_day(report):
    rows = rows_of(report("--month", "2025-11", "--area", "north/a", "--csv")[1])
    assert [(row["level"], row["area"]) for row in rows] == [
        ("drive", "north/a"),
        ("area", "north/a"),
    ]
    rows = rows_of(report("--month", "2025-11", "--drive", "pump2", "--daily", "--csv")[1])
    assert [row["starts"] for row in rows] == [""] * 29 + ["1"]


def test_a_repeated_flag_drops_no_value_in_silence(report):
    def drives(*flags):
        return {row["drive"] for row in rows_of(report("--month", "2025-11", "--csv", *flags)[1])}

    assert drives("--drive", "pump1", "--drive", "pump2") == {"pump1", "pump2"}
    assert drives("--area", "north/a", "--area", WILD) == {"pump1", "fan", ""}
    assert report("--drive", "pump9", "--drive", "pump1")[0] == 2
    code, shown, said = report("--month", "2025-11", "--month", "2025-12")
    assert (code, "2025-12-01 to" in shown) == (0, True)
    assert said == "--month takes one value, so only the last counts.\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--month 2025-13", "Write it as 2026-11,"),
        ("--from 01/02/2025", "Write it as 2026-11-30"),
        ("--to 2025-02-30", "is not a day"),
        ("--to 9999-12-31", "is not a day"),
        ("--month 2025-11 --to 2025-11-03", "either a month"),
        ("--from 2025-11-04 --to 2025-11-03", "is after the last"),
        ("--from 2000-01-01 --to 2900-01-01", "ten are kept"),
        ("--drive pump11", "is not a drive in these days"),
        ("--area nort", 'Did you mean "north"?'),
    ],
)
def test_a_bad_request_says_what_to_change(report, arguments, message):
    code, out, error = report(*arguments.split())
    assert (code, out, message in error) == (2, "", True), error


def test_a_damaged_file_is_named_and_left_to_the_bridge(report, tmp_path):
    (tmp_path / "state/daily.sqlite").write_bytes(b"x" * 5000)
    code, _, error = report()
    assert (code, "daily.sqlite" in error, "It is damaged" in error) == (1, True, True)


@pytest.mark.parametrize(
    ("zone", "hint"),
    [
        ("Berlin", "Europe/Berlin"),
        ("Europe/Berln", "Europe/Berlin"),
        ("../x", "IANA"),
        ("", "IANA"),
    ],
)
def test_a_wrong_time_zone_gets_a_hint(tmp_path, run, zone, hint):
    write_config(tmp_path, zone)
    code, _, error = run("check", "plant.toml")
    assert (code, "bridge.time_zone" in error, hint in error) == (2, True, True), error


def test_time_zones_need_no_files_of_the_system(tmp_path, run):
    write_config(tmp_path, "america/new york")
    zoneinfo.reset_tzpath([])
    zoneinfo.ZoneInfo.clear_cache()
    try:
        _, out, error = run("report", "plant.toml", "--month", "2025-11", "--drive", "fan")
    finally:
        zoneinfo.reset_tzpath()
    assert ("America/New_York" in out, "721.00" in out) == (True, True)
    assert "No bridge has saved figures" in error


async def test_counters_are_reset_and_audited_with_the_bridge_running_or_not(tmp_path, run):
    (tmp_path / "state").mkdir()
    file = tmp_path / "state/counters.json"
    file.write_text('{"version": 1, "drives": {"pump1": {"starts": 7}, "pump2": {"starts": 8}}}')
    async with running(tmp_path, drives={"pump1": {}, "pump2": {}}) as rig, serve_ipc(rig.plant):
        rig.sims["pump1"].keypad_start()
        await until(lambda: rig.plant.drives["pump1"].snapshot.values["starts"] == 8)
        code, out, _ = await asyncio.to_thread(run, "counters", "reset", "plant.toml", "pump1")
        assert (code, "starts 8" in out) == (0, True)
        await until(lambda: rig.plant.drives["pump1"].snapshot.values["starts"] == 0)

        async def starts_reported():
            asked = "report", "plant.toml", "--from", "2024-01-01", "--drive", "pump1", "--csv"
            return rows_of((await asyncio.to_thread(run, *asked))[1])[0]["starts"] == "1"

        await until(starts_reported)
    assert json.loads(file.read_text())["drives"]["pump2"]["starts"] == 8
    for name, code in (("pump2", 0), ("pump3", 2)):
        assert (await asyncio.to_thread(run, "counters", "reset", "plant.toml", name))[0] == code
    assert json.loads(file.read_text())["drives"]["pump2"]["starts"] == 0
    lines = (tmp_path / "state/audit.jsonl").read_text().splitlines()
    audit = [entry for entry in map(json.loads, lines) if entry["kind"] == "command"]
    assert [(e["drive"], e["command"], e["origin"][:4], e["status"]) for e in audit] == [
        (name, "reset_counters", "cli ", "done") for name in ("pump1", "pump2")
    ]
