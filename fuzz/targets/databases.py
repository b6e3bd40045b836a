"""The history, the daily figures and the outage buffer: each is read, or found damaged and mended.

An input is a list of changes to sound files. Each has two bytes for the place, among the bytes that
are not zero, and one for the new value.
"""

import contextlib
import functools
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from bridge.host.api import CannotRun, is_damage
from bridge.host.history.frames import SERIES, to_micros
from bridge.host.history.retention import Retention
from bridge.host.history.store import Store
from bridge.host.reports.store import DayStore, Row, decoded
from bridge.model.history import EventRecord, RecordKind
from bridge.model.readings import Snapshot, State
from bridge.model.reports import Figures, Period
from bridge.outputs.mqtt.buffer.file import Batch, BufferFile

_THEN = datetime(2030, 1, 1, tzinfo=UTC)
_NOW = _THEN + timedelta(days=3)
_DAY = Row(date(2030, 1, 1), "pump1", "north", 86400, Figures(60, 30, 60, 5, 1, 1))


def seeds() -> Iterator[bytes]:
    for place in (0, 20, 300, 600, 1200, 2400, 4800):
        yield struct.pack(">HB", place, 0x31)


def _history(folder: Path) -> Store:
    return Store(folder / "history.sqlite", Retention(30 * 86400, 2**24))


def _buffer(folder: Path) -> BufferFile:
    return BufferFile(folder / "buffer.sqlite", 2**20)


def _polls(start: datetime) -> Iterator[tuple[str, Snapshot]]:
    for n in range(12):
        values = {
            "online": True,
            "state": State.RUNNING,
            "fault": None,
            "frequency": n / 2,
            "level": n,
        }
        yield "pump1", Snapshot(start + timedelta(seconds=n), values)  # type: ignore[arg-type]


@functools.cache
def _sound() -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with contextlib.closing(_history(folder)) as history:
            records = [EventRecord(kind=k, drive="pump1", id="1", time=_THEN) for k in RecordKind]
            history.write([*_polls(_THEN), *_polls(_NOW)], records, to_micros(_NOW))
            while history.prune(to_micros(_NOW)):
                pass
        with contextlib.closing(_buffer(folder)) as buffer:
            buffer.write([Batch(n, 2, b'{"a": 1}\n{"a": 2}') for n in (1, 2, 3)], 0, 0)
        DayStore(folder).add([], [_DAY, _DAY._replace(drive="pump2")])
        return {path.name: path.read_bytes() for path in folder.glob("*.sqlite")}


@functools.cache
def _places(name: str) -> list[int]:
    """Not byte 18, by which SQLite takes a file for read-only. That is logged as a disk's error."""
    return [at for at, byte in enumerate(_sound()[name]) if byte and at != 18]


def check(data: bytes, folder: Path) -> None:
    shutil.rmtree(state := folder / "state", ignore_errors=True)
    state.mkdir()
    for name, sound in _sound().items():
        content, places = bytearray(sound), _places(name)
        for place, byte in struct.iter_unpack(">HB", data[: min(len(data) // 3, 4) * 3]):
            content[places[place % len(places)]] = byte
        (state / name).write_bytes(content)
    for use in (_use_history, _use_days, _use_buffer):
        with contextlib.suppress(CannotRun):
            use(state)


def _mending(job: Callable[[], object], mend: Callable[[Exception], object]) -> None:
    try:
        job()
    except Exception as error:
        if not is_damage(error):
            raise
        mend(error)
        job()


def _use_history(folder: Path) -> None:
    def job() -> None:
        history.alarms()
        history.write(list(_polls(_NOW + timedelta(hours=1))), [], None)
        history.prune(to_micros(_NOW + timedelta(days=3)))
        history.events(None, _THEN, _NOW, 10)
        for reading in ("frequency", "state", "fault"):
            history.samples("pump1", SERIES[reading], _THEN, _NOW + timedelta(days=1), 100)

    with contextlib.closing(_history(folder)) as history:
        _mending(job, history.recover_from)


def _use_days(folder: Path) -> None:
    store, period = DayStore(folder), Period(_DAY.day, _DAY.day)
    store.mending(store.check)
    store.mending(lambda: store.add([("pump2", "pump3")], [_DAY]))
    assert store.mending(lambda: store.stays(period))
    assert any(map(decoded, store.mending(lambda: store.rows(period, None))))


def _use_buffer(folder: Path) -> None:
    with contextlib.closing(_buffer(folder)) as buffer:
        last, *_ = buffer.load()
        _mending(lambda: buffer.read(0, 2**20), lambda _: buffer.salvage())
        _mending(
            lambda: buffer.write([Batch(last + 1, 1, b"{}")], 1, 0), lambda _: buffer.salvage()
        )
