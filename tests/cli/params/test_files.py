"""The files that `drivebridge params` writes, and those that it refuses."""

import re

import pytest

from bridge.commissioning.parameters.client import ParameterClient
from bridge.host.api import CannotRun
from bridge.sim.parker890 import Point
from tests.support.bench import ParkerBench
from tests.support.virtual import virtual

TENTH = {"sim": {"parameters": [Point("float32", pref=p) for p in ("100.01", "100.10")]}}
TENTH["parameter_ranges"] = ["100.01:real", "100.09..100.10:real"]


@virtual
async def test_a_backup_says_what_it_covers_and_what_could_not_be_read(tmp_path, params):
    said = await params(ParkerBench(tmp_path, **TENTH), "backup")
    assert said.code == 0
    assert re.sub(r"taken = \S+Z\n|said no.*", "", said.out).split("\n")[1:] == [
        "format = 1",
        'family = "parker-890"',
        'drive = "pump1"',
        'model = "Parker 890"',
        'firmware = "3.7"',
        "",
        "# The drive may have more parameters. parameter_ranges in the config adds them.",
        "[covers]",
        "catalogue = 1  # the settings that the family knows",
        "listed = 0  # others that the family or the config lists",
        'ranges = ["100.01:real", "100.09..100.10:real"]  # 3 more',
        "",
        "[parameters]",
        '"100.01" = { value = 0.0 }',
        '"100.02" = { value = 2.0, unit = "s", name = "acceleration_time" }  # ACCEL TIME',
        '"100.10" = { value = 0.0 }',
        "",
        "[unread]",
        '"100.09" = "pump1 ',
        "",
    ]


@virtual
async def test_a_backup_replaces_only_its_own_kind_and_only_when_told_to(tmp_path, params):
    bench, file = ParkerBench(tmp_path), tmp_path / "a.toml"
    await params(bench, "backup", file)
    good = re.sub("taken = .*", "taken = 2001-01-01T00:00:00Z", file.read_text())
    for text, flags, code in [
        (good, [], 2),
        (good, ["--overwrite"], 0),
        (good.replace("format = 1", "format = 2"), ["--overwrite"], 2),
        (good.replace("pump1", "pump2"), ["--overwrite"], 2),
        (bench.path.read_text(), ["--overwrite"], 2),
    ]:
        file.write_text(text)
        assert ((await params(bench, "backup", file, *flags)).code, file.read_text()) == (
            code,
            text,
        )
    file.write_text(good.replace("value = 2.0", "value = 3.0"))
    await params(bench, "backup", file, "--overwrite")
    assert "value = 2.0" in file.read_text()


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("100.1;5;", 'line 2: "100.1" looks like a name that a spreadsheet turned into a number'),
        ("100,1;5;", "turned into a number"),
        ("100.02;5;ms", 'has "ms" in the file and "s" in'),
        ("100.02;5;s;parker-890\nacceleration_time;6;s", "line 3: 100.02 is at line 2 too"),
    ],
)
@virtual
async def test_a_file_that_could_misplace_a_value_is_refused_whole(
    tmp_path, params, rows, complaint
):
    bench, file = ParkerBench(tmp_path, **TENTH), tmp_path / "a.csv"
    file.write_text(f"parameter;value;unit;family\n{rows};parker-890\n100.01;7;;parker-890\n")
    said = await params(bench, "restore", file, "--yes")
    assert (said.code, bench.sim.writes) == (2, [])
    assert complaint in said.err


@virtual
async def test_a_backup_that_a_reload_cuts_off_says_that_nothing_was_saved(
    tmp_path, params, monkeypatch
):
    async def read(client, name):
        raise CannotRun("pump1 takes no command now: its config has changed.")

    monkeypatch.setattr(ParameterClient, "read", read)
    said = await params(ParkerBench(tmp_path), "backup", tmp_path / "saved.toml")
    assert (said.code, (tmp_path / "saved.toml").exists()) == (1, False)
    assert said.err.endswith("has changed. Nothing was saved. Run the backup again.")
