"""Reading a CSV file or an xlsx workbook into rows, numbered as a spreadsheet shows them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from bridge.model.encoding import WINDOWS, NotText, decode_text
from bridge.model.text import plain_cell
from bridge.model.toml.source import clean_lines

MAX_BYTES = 16 * 2**20

_MAX_UNPACKED = 4 * MAX_BYTES
_MOST_ROWS = 2**20  # of a sheet. openpyxl would make every row before a garbled number
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 100
_SAVE_AS = "Save it as .xlsx, with no password, or as CSV UTF-8."


class BadList(Exception):
    """Each problem says where and what, but does not name the file."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


class NumberCell(str):
    """A workbook's number. Its point is a decimal mark, whatever the workbook's language."""


class BrokenCell(str):
    """A cell with no usable value. The text gives the cause and the fix."""


@dataclass(frozen=True, slots=True)
class Sheet:
    name: str  # empty for a CSV file
    rows: list[list[str]]  # the first is row 1
    header: int | None  # an index of `rows`
    delimiter: str = ""


# How many of a row's cells are known headings.
Score = Callable[[Sequence[str]], int]


def read_sheets(data: bytes, score: Score) -> list[Sheet]:
    """The content decides the format. Hidden sheets are left out. Raises BadList."""
    if len(data) > MAX_BYTES:
        raise BadList("It is larger than any drive list. Copy the list into a file of its own.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadList(f"It is an old .xls workbook, or has a password. {_SAVE_AS}")
    if not data.startswith(b"PK\x03\x04"):
        return [_csv_sheet(data, score)]
    try:
        sheets = list(_workbook(data))
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise BadList(f"It can't be read as a workbook ({error}). {_SAVE_AS}") from None
    return [Sheet(name, rows, _header(rows, score)[1]) for name, rows in sheets]


def _header(rows: list[list[str]], score: Score) -> tuple[int, int | None]:
    """The first of the rows with most known headings. A title may hold one by chance."""
    scores = [score(row) for row in rows[:_TITLE_ROWS]]
    best = max(scores, default=0)
    return best, scores.index(best) if best > 1 else None


def _csv_sheet(data: bytes, score: Score) -> Sheet:
    try:
        text = clean_lines(decode_text(data, WINDOWS))
    except NotText:
        text = "\0"
    if "\0" in text:
        raise BadList(f"It is neither text nor a workbook. {_SAVE_AS}")
    delimiters = _DELIMITERS
    if named := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        delimiters, text = named[1] + delimiters, text[named.end() :]  # Excel does not show it
    tries = []
    for delimiter in delimiters:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows: list[list[str]] = []
        try:
            rows.extend([plain_cell(cell) for cell in row] for row in reader)
        except csv.Error as error:
            raise BadList(f"row {len(rows) + 1}: {error}. Check its quotes.") from None
        best, header = _header(rows, score)
        tries.append((best, Sheet("", rows, header, delimiter)))
    return max(tries, key=lambda each: each[0])[1]


def _workbook(data: bytes) -> Iterator[tuple[str, list[list[str]]]]:
    import openpyxl  # it takes a while to load, and a running bridge never needs it

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MAX_UNPACKED:
        raise ValueError("it is larger than any drive list")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that it drops
        # One way of opening gives the formulas' results. The other, the formulas and merged cells.
        results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in openpyxl.load_workbook(io.BytesIO(data)).worksheets:
            if sheet.sheet_state == "visible":
                yield sheet.title, _rows(sheet, results[sheet.title])


def _rows(sheet: Any, results: Any) -> list[list[str]]:
    results.reset_dimensions()  # some programs store a wrong size
    rows = [[_text(cell, sheet) for cell in row] for row in islice(results.rows, _MOST_ROWS + 1)]
    if len(rows) > _MOST_ROWS:
        raise ValueError("a row's number is too high")
    # A cell that is merged down over several rows, such as a gateway's host, is meant for each.
    for merged in sheet.merged_cells.ranges:
        column, covered = merged.min_col - 1, rows[merged.min_row - 1 : merged.max_row]
        for row in covered:
            row.extend([""] * (column + 1 - len(row)))
            row[column] = covered[0][column]
    return rows


def _text(cell: Any, sheet: Any) -> str:
    value = cell.value
    if value is None:
        unsaved = cell.data_type == "n" and hasattr(cell, "row")
        if unsaved and sheet.cell(cell.row, cell.column).data_type == "f":
            return BrokenCell("Its formula has no result. Open the workbook, and save it again.")
        return ""
    if isinstance(value, bool | str):
        return str(value).strip()
    if not isinstance(value, int | float):
        return BrokenCell(f"It has become a date or time, {value}. Format it as text, and retype.")
    if "%" in cell.number_format:
        return f"{value * 100:.15g}%"
    return NumberCell(f"{value:.15g}")  # the digits that a spreadsheet keeps
