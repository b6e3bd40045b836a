"""Makes the docs' reference tables from the code. `python -m docs_tables` rewrites them.

A page asks for a table with two comments. All that is between them is replaced:

    <!-- table: NAME ARGUMENTS -->
    <!-- end of table -->

NAME is in `TABLES`. A link in a cell names a page by its file name alone, so pages can be moved.
"""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bridge.cli.key_meanings import LINK
from docs_tables import (
    command_line,
    families,
    gate,
    keys,
    metrics,
    model,
    mqtt,
    opcua,
    routes,
    sparkplug,
)

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))
MARKED = re.compile(r"^(<!-- table: (.+?) -->\n).*?^(<!-- end of table -->)", re.M | re.S)

# Each gives the heading, and then the rows.
TABLES: dict[str, Callable[..., Iterable[Sequence[str]]]] = {
    "keys": keys.table,
    "readings": model.readings,
    "members": model.members,
    "json-commands": model.json_commands,
    "gate-rules": gate.table,
    "families": families.table,
    "command-line": command_line.table,
    "routes": routes.table,
    "opcua-variables": opcua.variables,
    "opcua-writable": opcua.writable,
    "opcua-nameplate": opcua.nameplate,
    "opcua-methods": opcua.methods,
    "opcua-refusals": opcua.refusals,
    "mqtt-topics": mqtt.topics,
    "sparkplug-drive": sparkplug.of_a_drive,
    "sparkplug-node": sparkplug.of_the_node,
    "metrics": metrics.table,
}


def outdated() -> dict[Path, str]:
    """The pages whose tables differ from the code, each with the text that it should have."""
    texts = {page: page.read_text("utf-8") for page in PAGES}
    return {page: new for page, old in texts.items() if (new := rewritten(page, old)) != old}


def rewritten(page: Path, text: str) -> str:
    def table(marked: re.Match[str]) -> str:
        name, *arguments = marked[2].split()
        heading, *rows = TABLES[name](*arguments)
        lines = "".join(map(_line, [heading, ["---"] * len(heading), *rows]))
        return marked[1] + LINK.sub(lambda link: _from(page, link), lines) + marked[3]

    if len(MARKED.findall(text)) != len(re.findall("^<!-- table:", text, re.M)):
        raise ValueError(f"A table in {page} has no <!-- end of table --> below it. Add one.")
    return MARKED.sub(table, text)


def _line(cells: Sequence[str]) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in map(_escaped, cells)) + "\n"


def _escaped(cell: str) -> str:
    return cell.replace("|", r"\|")


def _from(page: Path, link: re.Match[str]) -> str:
    text, name, anchor = link.groups("")
    targets = [each for each in PAGES if each.name == name]
    if len(targets) != 1:
        raise ValueError(f"{len(targets)} pages are named {name}. Fix {link[0]} in the code.")
    path = Path(os.path.relpath(targets[0], page.parent)).as_posix()
    return f"[{text}]({anchor if anchor and targets[0] == page else path + anchor})"
