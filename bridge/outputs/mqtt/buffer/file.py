"""The buffer's SQLite file. Every method blocks, so one thread of its own calls them."""

import json
import logging
import math
import sqlite3
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from bridge.host.api import (
    CannotRun,
    Damaged,
    DamagedFile,
    fits,
    is_damage,
    salvage_path,
    set_aside,
)

log = logging.getLogger(__name__)


VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE batches (id INTEGER PRIMARY KEY, count INTEGER NOT NULL, lines BLOB NOT NULL);
CREATE TABLE losses (dropped INTEGER NOT NULL);
INSERT INTO losses VALUES (0);
PRAGMA user_version = {VERSION};
COMMIT;
"""
_BATCHES, _LOSSES = 2, 3  # the first page of each table


@dataclass(frozen=True, slots=True)
class Batch:
    id: int
    count: int
    lines: bytes  # a record on each; fewer than `count` if some were damaged

    @property
    def records(self) -> list[bytes]:
        return self.lines.split(b"\n") if self.lines else []


class BufferFile:
    """The file is made at the first write, so a full disk can't keep the bridge from starting."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self.path = path
        self._most_bytes = most_bytes
        self._db: sqlite3.Connection | None = None
        self._held = 0  # records in the file
        self._last = 0  # the highest id that was ever written
        self._salvaged: SalvagedBatches | None = None  # older than all in this file

    @property
    def records(self) -> int:
        salvaged = self._salvaged
        return self._held + (salvaged.records if salvaged else 0)

    def load(self) -> tuple[int, int, int]:
        """The id of the last batch, the file's count of dropped records, and further losses."""
        last = dropped = lost = 0
        try:
            if salvage_path(self.path).exists():
                self._salvaged = SalvagedBatches(salvage_path(self.path), math.inf)
            try:
                last, dropped = self._check()
            except Exception as error:
                if not is_damage(error):
                    raise
                lost = self._salvage(math.inf)
        except (sqlite3.Error, OSError) as error:
            raise CannotRun(f"Can't read {self.path}: {error}. Repair or move it.") from None
        if salvaged := self._salvaged:
            last = max(last, salvaged.last)
            lost += 0 if dropped else salvaged.dropped + salvaged.lost
        self._last = last
        self._forget_salvaged(0)
        return last, dropped, lost

    def _check(self) -> tuple[int, int]:
        if not self.path.exists():
            return 0, 0
        db = self._connect()
        if (version := _number(db, "PRAGMA user_version")) > VERSION:
            raise CannotRun(
                f"{self.path} has format {version}, from a newer drivebridge. "
                "Upgrade, or move it away and lose what it holds."
            )
        if not version:
            log.warning("%s is empty. Any samples and events that it held are lost.", self.path)
            return 0, 0
        if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise Damaged
        found = _number(db, "SELECT max(id) FROM batches"), _dropped(db)
        self._held = _number(db, "SELECT sum(count) FROM batches")
        return found

    def write(self, batches: Sequence[Batch], confirmed: int, dropped: int) -> int:
        """Add batches, delete the confirmed ones, and return how many records did not fit."""
        self._forget_salvaged(confirmed)
        batches = [batch for batch in batches if batch.id > self._last]  # an exit repeats a write
        db = self._connect()
        # The journal keeps its room between writes, so a full disk can still be drained.
        db.execute("PRAGMA journal_mode = PERSIST")
        db.execute("PRAGMA journal_size_limit = 1048576")
        if not _number(db, "PRAGMA user_version"):
            with db:
                db.executescript(_SCHEMA)
        if len(db.execute("PRAGMA table_info(losses)").fetchall()) == 1:
            # It tells how many records were lost to damage. Readers of format 1 ignore it.
            db.execute("ALTER TABLE losses ADD COLUMN held INTEGER")
        with db:
            delivered = _delete(db, confirmed)
            pushed_out = 0
            for batch in batches:
                row = (batch.id, batch.count, batch.lines)
                db.execute("INSERT OR REPLACE INTO batches VALUES (?, ?, ?)", row)
                while _used(db) > self._most_bytes and (first := _first(db)):
                    pushed_out += _delete(db, first)
            held = self._held + sum(batch.count for batch in batches) - delivered - pushed_out
            if held and not _first(db):
                raise Damaged  # rows have vanished
            db.execute("UPDATE losses SET dropped = ?, held = ?", (dropped + pushed_out, held))
        self._held, self._last = held, batches[-1].id if batches else self._last
        return pushed_out

    def read(self, after: int, most_bytes: int) -> list[Batch]:
        batches: list[Batch] = []
        with closing(self._rows(after)) as rows:
            for id, count, lines in rows:
                sound = (line for line in lines.split(b"\n") if _is_json(line))
                batches.append(Batch(id, count, b"\n".join(sound)))
                if (most_bytes := most_bytes - len(lines)) <= 0:
                    break
        return batches

    def _rows(self, after: int) -> Generator[tuple[int, int, bytes], None, None]:
        if self._salvaged:
            yield from self._salvaged.after(after)
        if not self._held:
            return
        query = "SELECT id, count, lines FROM batches WHERE id > ? ORDER BY id"
        with closing(self._connect().execute(query, (after,))) as rows:
            for row in rows:
                if not fits(row, int, int, bytes) or not after < row[0] <= self._last:
                    raise Damaged
                after = row[0]
                yield row

    def salvage(self) -> int:
        """Begin a new file, and go on reading the damaged one. Returns how many records it lost."""
        if self._db is None:
            return 0  # a read and a write met the same damage
        held, earlier = self._held, self._salvage(self._last)
        lost = earlier + max(held - self.records, 0)
        self._forget_salvaged(0)
        return lost

    def _salvage(self, last: float) -> int:
        """Returns how many records of an earlier damaged file were given up for this one."""
        earlier = self._salvaged.records if self._salvaged else 0
        self.close()
        aside = self.path.replace(salvage_path(self.path))
        self._held = 0
        Path(f"{self.path}-journal").unlink(missing_ok=True)
        self._salvaged = SalvagedBatches(aside, last)
        log.error(
            "%s is damaged. The %d samples and events that can still be found in it are "
            "forwarded, and a new file is begun.",
            self.path,
            self._salvaged.records,
        )
        return earlier

    def _forget_salvaged(self, up_to: int) -> None:
        if salvaged := self._salvaged:
            salvaged.forget(up_to)
            if not salvaged.records:
                salvaged.close()
                self._salvaged = None
                with suppress(OSError):
                    set_aside(salvage_path(self.path))

    def close(self) -> None:
        if self._salvaged:
            self._salvaged.close()
            self._salvaged = None
        if self._db is not None:
            self._db.close()
            self._db = None

    def _connect(self) -> sqlite3.Connection:
        if self._db is None:
            if not self.path.exists():
                self.path.touch(0o600)
            self._db = sqlite3.connect(self.path)
            self._db.text_factory = bytes.decode  # so that garbled text counts as damage
        return self._db


class SalvagedBatches:
    """The readable batches of a damaged file. They are not copied, so a full disk is no problem."""

    def __init__(self, path: Path, last: float) -> None:
        """No batch has an id above `last`."""
        self._file = DamagedFile(path, (_BATCHES, _LOSSES))
        found: dict[int, tuple[int, int]] = {}
        holes = 0
        for page, row in self._file.rows(_BATCHES):
            if row and fits(row, int, None, int, bytes) and 0 < row[0] <= last and row[2] > 0:
                found.setdefault(row[0], (row[2], page))
            else:
                holes += 1
        self._batches = deque((id, count, page) for id, (count, page) in sorted(found.items()))
        self.last = max(found, default=0)
        self.records = sum(count for count, _ in found.values())
        self.dropped = 0  # before the damage
        # Where the file's own total is gone, the missing batches are taken to be of the usual size.
        missing = max(holes, self.last - min(found, default=1) + 1 - len(found))
        self.lost = missing * self.records // len(found) if found else 0
        match self._file.rows_on(_LOSSES):
            case [(_, int(dropped), int(held))]:
                self.dropped, self.lost = dropped, max(held - self.records, 0)
            case [(_, int(dropped), *_)]:
                self.dropped = dropped

    def after(self, confirmed: int) -> Iterator[tuple[int, int, bytes]]:
        """Each batch's id, count and lines. One that has become unreadable has no lines."""
        for id, count, page in self._batches:
            if id > confirmed:
                rows = (row for row in self._file.rows_on(page) if row and row[0] == id)
                yield id, count, next((r[3] for r in rows if fits(r, int, None, int, bytes)), b"")

    def forget(self, up_to: int) -> None:
        while self._batches and self._batches[0][0] <= up_to:
            self.records -= self._batches.popleft()[1]

    def close(self) -> None:
        self._file.close()


def _number(db: sqlite3.Connection, query: str, *values: int) -> int:
    return int(db.execute(query, values).fetchone()[0] or 0)


def _dropped(db: sqlite3.Connection) -> int:
    row = db.execute("SELECT dropped FROM losses").fetchone()
    if not fits(row, int):
        raise Damaged
    return int(row[0])


def _is_json(line: bytes) -> bool:
    """SQLite has no checksums, and one bad record would spoil the message that carries it."""
    try:
        json.loads(line.decode())
    except (ValueError, RecursionError):
        return False
    return True


def _first(db: sqlite3.Connection) -> int:
    return _number(db, "SELECT min(id) FROM batches")


def _used(db: sqlite3.Connection) -> int:
    pages = _number(db, "PRAGMA page_count") - _number(db, "PRAGMA freelist_count")
    return pages * _number(db, "PRAGMA page_size")


def _delete(db: sqlite3.Connection, up_to: int) -> int:
    count = _number(db, "SELECT sum(count) FROM batches WHERE id <= ?", up_to)
    db.execute("DELETE FROM batches WHERE id <= ?", (up_to,))
    return count
