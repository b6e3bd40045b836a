"""The docs against the code."""

import re
import shlex
from pathlib import Path

import pytest

import docs_tables
from bridge import plugin
from bridge.adapters.profiles.format import profile_model
from bridge.adapters.profiles.loading import LIBRARY, profile_files
from bridge.buses.modbus.points import ModbusPoints
from bridge.cli.arguments import parser
from bridge.cli.key_meanings import key_meanings
from bridge.cli.sections import OUTPUTS
from bridge.host.config import BridgeSettings
from bridge.host.plugins import BUS_TYPES, FAMILIES
from bridge.model.contract import Description
from bridge.model.json_form import info_form
from bridge.model.readings import FaultKind
from docs_tables import keys

ROOT = Path(__file__).parents[1]
PATHS = [ROOT / "README.md", ROOT / "charts/drivebridge/README.md", *ROOT.glob("docs/**/*.md")]
PAGES = {path: path.read_text("utf-8") for path in PATHS}


def test_each_kind_of_fault_is_listed():
    assert [
        k for k in FaultKind if f"`{k}`" not in PAGES[ROOT / "docs/reference/readings.md"]
    ] == []


def test_the_tables_are_as_the_code_declares_them():
    pages = [page.name for page in docs_tables.outdated()]
    assert not pages, (
        "Run: python -m docs_tables. It undoes edits to a table: make them in the code"
    )


def test_each_key_of_a_drives_info_is_explained():
    settings = FAMILIES.load("abb-acs").settings(
        family="abb-acs", bus="line1", address=1, control="keep-running",
        supervision={"timeout": "1s", "action": "stop"},
    )  # fmt: skip
    described = Description(model="", readings=(), commands=(), notes=("a note",))
    info = info_form(settings, described, lambda reading: (0, 1))
    section = PAGES[ROOT / "docs/reference/mqtt.md"].split("### Info")[1].split("###")[0]
    assert [key for key in info if f"`{key}`" not in section] == []


def test_each_config_key_is_in_a_table():
    markers = re.findall(r"^<!-- table: keys (.*) -->", "".join(PAGES.values()), re.M)
    listed = {each for marker in markers for each in keys.listed(*marker.split()).items()}
    families = [FAMILIES.load(name).settings for name in FAMILIES.installed]
    buses = [kind.settings for kind in BUS_TYPES.working().values()]
    for kind in (BridgeSettings, *OUTPUTS.values(), *buses, *families):
        shown = {key for key, _ in key_meanings(kind).items() & listed}
        declared = {field.alias or name for name, field in kind.model_fields.items()}
        missing = declared - shown - {"type"}  # config.md lists the types of bus
        assert not missing, f"Give each a docstring in {kind}, and that class a table in the docs"


def test_each_key_of_a_profile_is_named():
    names = {
        key
        for table in _tables(profile_model("modbus", ModbusPoints).model_json_schema())
        for key in table["properties"]
    }
    page = PAGES[ROOT / "docs/reference/profiles.md"]
    assert [key for key in names if not re.search(rf"\b{key}\b", page)] == []


def _tables(schema):
    return [table for table in (schema, *schema["$defs"].values()) if "properties" in table]


def test_each_public_name_is_explained():
    page = PAGES[ROOT / "docs/reference/plugins.md"] + PAGES[ROOT / "docs/reference/bus-types.md"]
    assert [name for name in plugin.__all__ if not re.search(rf"`[^`\n]*\b{name}\b", page)] == []


def test_each_family_has_a_row():
    rows = re.findall(r"^\| \[`([\w-]+)`\]", PAGES[ROOT / "docs/reference/families.md"], re.M)
    ours = [name for name, point in FAMILIES.installed.items() if point.value.startswith("bridge.")]
    assert sorted(rows) == sorted(ours)


def test_each_profile_that_commands_takes_what_the_page_of_families_promises():
    for name in profile_files(LIBRARY):
        compiled = FAMILIES.load(name).settings.family_compiled
        promised = {"start", "stop", "set_frequency"} if compiled.profile.control else set()
        assert promised <= set(compiled.description.commands), name


def test_each_command_line_in_an_example_is_understood():
    examples = "".join(re.findall(r"```.*?```", "".join(PAGES.values()), re.S))
    lines = re.findall(r"^(?:\$ )?drivebridge ([^[&>\n]+)", examples, re.M)
    assert lines
    for line in lines:
        parser().parse_args(shlex.split(line, comments=True))


def _anchors(text):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text, flags=re.S), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.name)
def test_each_link_leads_somewhere(page):
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in _anchors(target.read_text("utf-8")), f"{link}#{anchor}"
