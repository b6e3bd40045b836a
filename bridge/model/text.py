"""Text that the log, the outputs and the command line must all write in the same way."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo

# A spreadsheet that is set to semicolons starts a new cell after each one.
_CELL_START = "(?:^|(?<=;))"
_FORMULA = r"""(?=[ "]*[=+\-@])"""


def timestamp(time: datetime) -> str:
    """RFC 3339 in UTC, to the millisecond."""
    return time.astimezone(UTC).isoformat("T", "milliseconds")[:-6] + "Z"


def local_time(time: datetime, zone: tzinfo) -> str:
    """To the second, as a spreadsheet reads it. It does not name the zone."""
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M:%S}"


def escaped(text: str) -> str:
    """Replace line breaks and other control characters with escapes such as \\n."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"


def pascal_case(name: str) -> str:
    return name.title().replace("_", "")


def escape_cell(text: str) -> str:
    """Put a ' before anything in a CSV cell that a spreadsheet would run as a formula."""
    return re.sub(_CELL_START + _FORMULA, "'", escaped(text))


def unescape_cell(cell: str) -> str:
    """Remove the ' marks that `escape_cell` added, or a leading one that a person typed."""
    return re.sub(f"^'|(?<=;)'{_FORMULA}", "", cell)


def plain_cell(text: str) -> str:
    """A CSV cell without its padding, and without the marks that kept it text in a spreadsheet."""
    text = text.strip().strip("\ufeff\u200b")
    formula = re.fullmatch(r'="(.*)"', text)
    return formula[1] if formula else unescape_cell(text)


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """One line for each row, with the columns lined up. An empty column takes no room."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)
        yield "  ".join(padded).rstrip()


def csv_line(cells: Iterable[object]) -> str:
    """One row, in which no text can pass for a formula."""
    text = io.StringIO()
    csv.writer(text).writerow(escape_cell(c) if isinstance(c, str) else c for c in cells)
    return text.getvalue()
