"""A buffer with a bad sector: the damage is counted and skipped, and the rest is forwarded."""

import asyncio
import json
import random
import sqlite3
from contextlib import closing

import pytest

from bridge.model.commands import Stop
from bridge.outputs.mqtt.buffer.file import Batch, BufferFile
from bridge.outputs.mqtt.buffer.spool import Spool, forward
from tests.outputs.mqtt.stand_ins import serving
from tests.outputs.mqtt.test_outages import BOTH, frequencies, historical, ramp
from tests.support.damage import SECTOR, truncated, zero_sector
from tests.support.virtual import virtual
from tests.support.waiting import free_port, until

PER_BATCH = 12
KEPT = range(3 * PER_BATCH, 10 * PER_BATCH)
NEW = 999


def record(number):
    return b"%*d" % (9000 if number == 80 else 300, number)  # one is longer than a page


def stored(path, *, released=False):
    """Its first batches were delivered, and linger in free pages."""
    numbers = [range(first, first + PER_BATCH) for first in range(0, KEPT.stop, PER_BATCH)]
    batches = [Batch(n, PER_BATCH, b"\n".join(map(record, ns))) for n, ns in enumerate(numbers, 1)]
    with closing(BufferFile(path, 2**20)) as disk:
        disk._connect().execute("PRAGMA secure_delete = OFF")
        disk.write(batches, 0, 0)
        disk.write([], 3, 0)
    if released:
        with closing(sqlite3.connect(path)) as db:
            db.execute("ALTER TABLE losses DROP COLUMN held")
    return path.read_bytes()


def garble_sector(path, number):
    with path.open("r+b") as file:
        file.seek(number * SECTOR)
        file.write(random.Random(number).randbytes(SECTOR))


async def forwarded(spool, fails_on=None):
    got = []

    async def send(records):
        numbers = [int(each) for each in records]
        if fails_on in numbers:
            raise TypeError
        got.extend(numbers)

    spool.add(record(NEW))
    forwarding = asyncio.create_task(forward(spool, send))
    await until(lambda: forwarding.done() or (NEW in got and not spool.waiting))
    assert forwarding.cancel()
    assert got.pop() == NEW
    return got


@pytest.mark.parametrize("found", ["at the start", "while running"])
@pytest.mark.parametrize("damage", [zero_sector, garble_sector])
@virtual
async def test_any_bad_sector_costs_at_most_a_batch_and_is_counted(tmp_path, damage, found):
    sound, losses = stored(tmp_path / "sound.db"), set()
    for sector in range(len(sound) // SECTOR):
        path = tmp_path / f"{sector}.db"
        path.write_bytes(sound)
        if found == "at the start":
            damage(path, sector)
        async with (spool := Spool(path, 2**20)).opened():
            if found == "while running":
                damage(path, sector)
                spool._disk._db.execute("PRAGMA shrink_memory")
            got = await forwarded(spool)
        assert got == [number for number in KEPT if number in got], sector
        assert len(KEPT) - len(got) == spool.dropped <= PER_BATCH, sector
        losses.add(spool.dropped)
        async with (again := Spool(path, 2**20)).opened():
            assert (again.dropped, again.waiting) == (spool.dropped, 0), sector
    assert {0, 2, PER_BATCH} <= losses


@virtual
async def test_in_a_file_of_the_first_release_a_lost_batch_counts_as_one_of_usual_size(tmp_path):
    data = stored(path := tmp_path / "buffer.db", released=True)
    zero_sector(path, data.index(record(60)) // 4096 * 8)
    async with (spool := Spool(path, 2**20)).opened():
        assert len(KEPT) - len(await forwarded(spool)) == spool.dropped == PER_BATCH


@virtual
async def test_what_is_left_of_a_file_waits_through_restarts_and_needs_no_room(
    tmp_path, monkeypatch
):
    def full():
        raise sqlite3.OperationalError("database or disk is full")

    stored(path := tmp_path / "buffer.db")
    truncated(path)
    async with (first := Spool(path, 2**20)).opened():
        waiting = first.waiting
    monkeypatch.setattr("sqlite3.connect", lambda *_: full())
    path.unlink()
    async with (spool := Spool(path, 2**20)).opened():
        assert 0 < len(await forwarded(spool)) == waiting == len(KEPT) - spool.dropped
    assert [each.name for each in tmp_path.iterdir() if "journal" not in each.name] == [
        "buffer.damaged",
        "buffer.db",
    ]


@virtual
async def test_a_garbled_name_of_a_column_counts_as_damage(tmp_path):
    path = tmp_path / "buffer.db"
    path.write_bytes(stored(path).replace(b"held INTEGER", b"h\xffld INTEGER"))
    async with (spool := Spool(path, 2**20)).opened():
        assert await forwarded(spool) == [*KEPT]
    assert not spool.disk_error


@virtual
async def test_a_record_that_cannot_be_sent_costs_only_its_batch(tmp_path, caplog):
    stored(path := tmp_path / "buffer.db")
    async with (spool := Spool(path, 2**20)).opened():
        got = await forwarded(spool, fails_on=100)
    assert (got, spool.dropped) == ([n for n in KEPT if not 96 <= n < 108], PER_BATCH)
    assert caplog.text.count("could not be forwarded") == 1


async def test_stops_and_the_backlog_get_through_with_a_zeroed_sector_in_both_buffers(
    broker, watcher, host, tmp_path
):
    async with serving(f"mqtt://127.0.0.1:{free_port()}", None, tmp_path, **BOTH) as pump:
        await ramp(pump, range(1, 101))
    for name in ("mqtt-buffer.db", "sparkplug-buffer.db"):
        zero_sector(tmp_path / name, (tmp_path / name).read_bytes().index(b":50.0") // SECTOR)
    async with serving(broker.url, watcher, tmp_path, commands="operator", **BOTH) as pump:
        await until(lambda: 100 in frequencies(watcher) and 100 in historical(host))
        await watcher.publish("drives/plant/pump1/command", json.dumps({"command": "stop"}))
        await until(lambda: [each.command for each in pump.requests] == [Stop()])
        dropped = await until(lambda: watcher.json("drives/plant/buffer")[-1]["dropped"])
        assert 0 < 100 - len(frequencies(watcher)) == dropped
        assert 70 < len(historical(host)) < 100
