"""A list of drives in xlsx is refused, or loads. An input is the XML of its one sheet."""

import csv
import functools
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path

import openpyxl

from fuzz.documents import WORDS
from fuzz.targets import drive_list

FORM = WORDS

_SHEET = "xl/worksheets/sheet1.xml"


@functools.cache
def _parts() -> dict[str, bytes]:
    book, saved = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    for row in csv.reader(io.StringIO(drive_list.LIST)):
        sheet.append([int(cell) if cell.isdigit() else cell or None for cell in row])
    sheet.merge_cells("G2:G3")
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def seeds() -> Iterator[bytes]:
    yield _parts()[_SHEET]
    yield _parts()[_SHEET].replace(b"<v>502</v>", b"<f>500+2</f>")


def check(data: bytes, folder: Path) -> None:
    with zipfile.ZipFile(book := io.BytesIO(), "w") as archive:
        for name, content in (_parts() | {_SHEET: data}).items():
            archive.writestr(name, content)
    drive_list.check(book.getvalue(), folder)
