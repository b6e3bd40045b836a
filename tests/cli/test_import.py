"""`drivebridge import`, on lists as people save them."""

import datetime
import io
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import dataclass

import openpyxl
import pytest

from bridge.adapters.profiles.loading import LIBRARY
from bridge.cli import main
from bridge.cli.sections import read_config

LIST = """\
name,description,family,host,port,baud,address,poll,max_frequency,enabled
PS1/P-101,Pumpe Süd,abb-acs,10.0.0.5,,,1,1.5s,47.5,true
PS1/P-102,Standby,abb-acs,10.0.0.5,502,,2,,50,false
fan1,Roof fan,danfoss-fc,,COM3,9600,1,,,
fan2,,yaskawa,,com3,,2,,,
"""
HEAD = "name,family,host,address"


@dataclass
class Said:
    code: int
    out: str
    err: str

    def __getitem__(self, section):
        assert self.code == 0, self.err
        return tomllib.loads(self.out)[section]

    @property
    def errors(self):
        assert (self.code, self.out) == (2, "")
        return [line.split(": ", 1)[1] for line in self.err.splitlines()]


@pytest.fixture
def imported(tmp_path, capsys):
    """Whatever is printed must pass `check`."""

    def run(content, *flags):
        path = tmp_path / "drives"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        said = Said(main(["import", str(path), *map(str, flags)]), *capsys.readouterr())
        if said.code == 0:
            (tmp_path / "plant.toml").write_text(said.out, encoding="utf-8")
            assert main(["check", str(tmp_path / "plant.toml")]) == 0
            capsys.readouterr()
        return said

    return run


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def test_rows_make_drives_and_share_the_bus_of_their_host_or_port(imported):
    said = imported(LIST)
    assert said["buses"] == {
        "10_0_0_5": {"type": "modbus-tcp", "host": "10.0.0.5", "port": 502},
        "COM3": {"type": "modbus-rtu", "port": "COM3", "baud": 9600},
    }
    assert list(said["drives"]) == ["PS1_P-101", "PS1_P-102", "fan1", "fan2"]
    assert said["drives"]["PS1_P-101"] == {
        "family": "abb-acs",
        "bus": "10_0_0_5",
        "display_name": "PS1/P-101",
        "description": "Pumpe Süd",
        "address": 1,
        "poll": "1.5s",
        "max_frequency": 47.5,
        "enabled": True,
    }
    assert said["drives"]["fan2"] == {"family": "yaskawa", "bus": "COM3", "address": 2}


GERMAN = (
    LIST.replace(",", ";").replace("47.5", "47,5").replace("1.5s", "1,5 s").replace("9600", "9.600")
)
SAVED = {
    "semicolons and decimal commas": GERMAN.replace("true", "WAHR").replace("false", "FALSCH"),
    "windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "unicode text": LIST.replace(",", "\t").encode("utf-16"),
    "a sep line": "\ufeffsep=;\n" + GERMAN,
    "titles": "Drive,\nWater works, rev. 3\n\n"
    + LIST.replace("\nfan1", "\n,,,\n\nRoof fans\nfan1"),
    "a repeated header": LIST.replace("fan1", LIST.splitlines()[0] + "\nfan1") + "Total,4\n",
    "as typed": LIST.replace("max_frequency", "Max Frequency (Hz)")
    .replace("name,", " Asset tag ,")
    .replace("abb-acs", "ABB ACS")
    .replace("9600", "9 600")
    .replace(",50,false", ",50 Hz,No"),
    "floats": LIST.replace(",1,", ",1.0,")
    .replace(",502,", ",502.0,")
    .replace(",,,\n", ",-,n/a,\n"),
}


@pytest.mark.parametrize("how", SAVED)
def test_the_way_that_it_was_saved_makes_no_difference(imported, how):
    assert imported(SAVED[how]).out == imported(LIST).out


def test_what_is_skipped_is_named(imported):
    said = imported(
        f"{HEAD},Cable,Max freqency,Virtual inputs\np1,abb-acs,gw,1,W1,40,yes\nSee note 3\n"
    )
    assert said["drives"]["p1"] == {"family": "abb-acs", "bus": "gw", "address": 1}
    assert 'row 1: The column "Cable" is no config key, and is skipped.\n' in said.err
    assert 'Did you mean "max_frequency"?' in said.err
    assert "row 2: virtual_inputs: Its family or bus has no such key" in said.err
    assert 'row 3: It is no drive, and is skipped: "See note 3"' in said.err


def test_all_errors_come_at_once_with_the_rows_that_a_spreadsheet_shows(imported):
    said = imported(
        "sep=;\nDrives\n\nname;family;host;port;baud;address;poll;rated current;description\n"
        'P/1;abb-acs;gw;;;1;;;"two\nlines"\n'
        "p 1;abb-acs;gw;;;1;500;;\n"
        "\n"
        "p3;abb-asc;gw;;;3;;;\n"
        ";abb-acs;gw;;;999;;1.250;\n"
        "p5;abb-acs;;COM1;9600;1;;;\n"
        "p6;abb-acs;;COM1;19200;2;;;\n"
        "p7;abb-acs;;;;1;;;\n"
        "p8;abb-acs;no host;;;1;;;a;b\n"
        "p9;abb-acs;;502;;1;;;\n"
    )
    expected = [
        ('row 5: name: "p 1" and "P/1" in row 4 both give the name'),
        ('row 5: poll: "500" is not a duration'),
        ("row 5: address: 1 is already P_1's address (row 4)"),
        ('row 7: family: "abb-asc" is not an installed family. Did you mean "abb-acs"?'),
        ("row 8: name: It has no name"),
        ('row 8: rated_current: "1.250" could be 1250'),
        ("row 8: address: 999 is out of range"),
        ("row 10: baud: It is 19200, but row 9, on the same bus, has 9600"),
        ("row 11: bus: It has no host, port or bus"),
        ("row 12: It has more cells than the header"),
        ('row 12: host: "no host" is not a host'),
        ("row 13: host: Fill it in"),
    ]
    assert len(said.errors) == len(expected), said.err
    assert [
        line[: len(start)] for line, start in zip(said.errors, expected, strict=True)
    ] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "No row has the headings"),
        (f"{HEAD}\n", "no drive below its header"),
        (f"{HEAD},Address\n", 'The columns "address" and "Address" are the same key'),
        (f"{HEAD},Max frequency (rpm)\np1,abb-acs,gw,1,1500\n", 'given in "rpm". Give it in Hz'),
        (f'{HEAD},description\np1,abb-acs,gw,1,"open\np2,abb-acs,gw,2,\n', 'row 2: A " is never'),
        (f"{HEAD},description\np1,abb-acs,gw,1,#REF!\n", "row 2: description: Its formula gives"),
        (f"{HEAD}\np1,toshiba-serial,gw,1\n", "Give a port, such as socket://"),
        (f"{HEAD},type\np1,abb-acs,gw,1,Pump\n", 'row 2: type: "Pump" is not a bus type'),
        (f"{HEAD}\np1,abb-acs,gw,1\nP-102\n", "row 3: family: This key is needed"),
        (b"\xd0\xcf\x11\xe0", "old .xls workbook"),
        (b"PK\x03\x04 cut short", "can't be read as a workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor a workbook"),
    ],
)
def test_a_list_that_cannot_be_used_says_why(imported, content, message):
    assert message in "\n".join(imported(content).errors)


def test_any_declared_key_is_a_column_and_text_stays_text(imported, tmp_path):
    said = imported(
        "Name;Tag;Family;Bus;Bus type;Host;Port;Address;Poll (ms);Parameter ranges;Control;"
        "Points.Current.Register;points.current.type;points.frequency;Description\n"
        "p1;=A1+P1;parker-890;Line 1;Modbus TCP;gw:5020;;1;250;;Stop on exit;"
        '301;float32;"{ register = 303, type = ""float32"" }";"${HOME} ""]\n[x"\n'
        "p2;;abb-acs;line 1;;;;2;;22.11, 23.10..23.15;;;;;007\n"
        "p3;;imo-hd2;;;;/dev/ttyS1;5\n"
    )
    assert said["buses"] == {
        "Line_1": {"type": "modbus-tcp", "host": "gw", "port": 5020},
        "ttyS1": {"type": "profibus-dp", "port": "/dev/ttyS1"},
    }
    assert said["drives"]["p1"]["points"] == {
        "current": {"register": 301, "type": "float32"},
        "frequency": {"register": 303, "type": "float32"},
    }
    p1, p2, _ = (drive.settings for drive in read_config(tmp_path / "plant.toml").drives.values())
    assert (p1.display_name, p1.description) == ("=A1+P1", '${HOME} "]\n[x')
    assert (p1.poll, p1.control) == (0.25, "stop-on-exit")
    assert (p2.parameter_ranges, p2.description) == (("22.11", "23.10..23.15"), "007")


def test_a_family_may_be_a_profile_of_ones_own(imported, tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/ours.toml").write_bytes((LIBRARY / "yaskawa.toml").read_bytes())
    said = imported(f"{HEAD}\np1,Ours,gw,1\n", "--profiles", tmp_path / "own")
    assert said["drives"]["p1"]["family"] == "ours"


HEADINGS = ["Tag", "Family", "Host", "Address", "Rated current", "Enabled"]


def test_a_workbook_is_read_with_its_floats_merged_cells_and_sheets(imported):
    book = workbook(
        Cover=[["Water works"]],
        North=[
            ["Drives"],
            [],
            HEADINGS,
            [101.0, "abb-acs", "gw", 1.0, 1.125, False],
            [102, "abb-acs", None, 2, 0.1 + 0.2],
        ],
        South=[HEADINGS, ["fan", "yaskawa", "gw2", "3", "7,5", "x"]],
        Old=[HEADINGS, ["gone", "yaskawa", "gw2", 3]],
    )
    book["North"].merge_cells("C4:C5")
    book["North"].merge_cells("A1:F1")
    book["Old"].sheet_state = "hidden"
    said = imported(book)
    assert {name: list(keys.values())[1:] for name, keys in said["drives"].items()} == {
        "101": ["gw", 1, 1.125, False],
        "102": ["gw", 2, 0.3],
        "fan": ["gw2", 3, 7.5, True],
    }
    assert 'sheet "Cover": It is no drive list' in said.err
    assert list(imported(book, "--sheet", "south")["drives"]) == ["fan"]
    assert 'Did you mean "South"?' in imported(book, "--sheet", "Sout").errors[0]


def test_a_workbooks_bad_cells_are_named_by_sheet_and_row(imported):
    rows = [
        ["p1", "abb-acs", "gw", 1, "=2*3"],
        ["p2", "abb-acs", "gw", 2, datetime.date(2026, 5, 7)],
    ]
    formula, date = imported(workbook(North=[[], [], HEADINGS, *rows])).errors
    assert formula.startswith('sheet "North", row 4: rated_current: Its formula has no result')
    assert date.startswith('sheet "North", row 5: rated_current: It has become a date')


def test_a_garbled_row_number_does_not_use_up_the_memory(imported):
    workbook(Drives=[["name", "family"]]).save(saved := io.BytesIO())
    sound = zipfile.ZipFile(saved)
    with zipfile.ZipFile(garbled := io.BytesIO(), "w") as book:
        for name in sound.namelist():
            book.writestr(name, sound.read(name).replace(b'<row r="1"', b'<row r="4294967296"'))
    assert "a row's number is too high" in str(imported(garbled.getvalue()))


def test_a_csv_file_does_not_load_the_workbook_library(tmp_path):
    (tmp_path / "a.csv").write_text(LIST, encoding="utf-8")
    code = (
        "import sys, bridge.cli as c; sys.exit(c.main(sys.argv[1:]) or 'openpyxl' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, "import", tmp_path / "a.csv"], check=True)


def test_signals_and_areas_are_columns_too(imported):
    keys = ("Register", "Scale", "Unit", "Writable", "Minimum", "Maximum")
    said = imported(
        f"name;area;family;host;address;{';'.join(f'Signals.Set point.{key}' for key in keys)}\n"
        "p1;North/Station 1;abb-acs;gw;1;400300;0,01;bar;yes;1;7,5\n"
        "p2;north/station 1;abb-acs;gw;2\n"
    )
    signal = {"register": 400300, "scale": 0.01, "unit": "bar", "writable": True}
    assert said["drives"]["p1"]["signals"] == {"set_point": signal | {"minimum": 1, "maximum": 7.5}}
    assert '"North/Station 1" and "north/station 1" are two areas' in said.err


def test_a_dot_may_end_a_short_word_of_a_heading(imported):
    drive = imported(f"{HEAD},Max. Frequency [Hz],Min.frequency\np1,abb-acs,gw,1,47,20\n")["drives"]
    assert (drive["p1"]["max_frequency"], drive["p1"]["min_frequency"]) == (47, 20)


@pytest.mark.parametrize("total", ["Total,1", "Totals:,,,1", "Summe,1"])
def test_a_total_is_skipped_wherever_its_count_stands(imported, total):
    assert list(imported(f"{HEAD}\nSum-1,abb-acs,gw,1\n{total}\n")["drives"]) == ["Sum-1"]
