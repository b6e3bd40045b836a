import asyncio
import json
from datetime import UTC, datetime

import pytest

from bridge.host import audit_search
from bridge.host.audit import AuditLog
from bridge.model import slices
from bridge.model.audit import AuditQuery, BadCursor
from bridge.model.commands import SetFrequency, Stop
from tests.support.bench import ParkerBench, audit_entries
from tests.support.virtual import virtual
from tests.support.waiting import until

ALL = AuditQuery()


def lines(entries):
    return "".join(json.dumps(entry) + "\n" for entry in entries)


def numbered(numbers):
    return lines({"drive": f"d{n % 2}", "n": n, "message": '"d1"' * (n % 60)} for n in numbers)


def log_of(folder, entries):
    (folder / "audit.jsonl").write_text(lines(entries))
    return AuditLog(folder, 2**20)


async def paged(log, query, most, before=None, after=None):
    found = []
    while True:
        page = await log.search(query, most, before, after)
        found += page.entries
        if not (before := page.next):
            return found


@pytest.mark.parametrize("most", [97, 9999])
async def test_entries_come_newest_first_across_blocks_files_and_torn_lines(tmp_path, most):
    (tmp_path / "audit.1.jsonl").write_text(numbered(range(3000)) + '{"drive": "d1", "n')
    zeroed = numbered(range(3000, 4000)) + "\0" * 200_000 + "\n" + numbered(range(4000, 6002))
    (tmp_path / "audit.jsonl").write_text(zeroed)
    found = await paged(AuditLog(tmp_path, 2**20), AuditQuery("d1"), most)
    assert [entry["n"] for entry in found] == list(range(6001, 0, -2))


async def test_a_search_for_something_rare_goes_on_through_empty_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(audit_search, "_MOST_BYTES", 1000)
    log = log_of(tmp_path, [{"drive": "rare"}, *[{"drive": "busy"}] * 500])
    first = await log.search(AuditQuery("rare"), 10)
    assert first.entries == []
    assert await paged(log, AuditQuery("rare"), 10, first.next) == [{"drive": "rare"}]


async def test_paging_misses_and_repeats_nothing_while_lines_are_written_and_rotated(tmp_path):
    log = AuditLog(tmp_path, 30_000)

    def write(numbers):
        for n in numbers:
            log.outside("d", "start", str(n))

    async def written(numbers):
        write(numbers)
        await until(lambda: not log._waiting)

    async with log.opened():
        await written(range(20))
        write(range(20, 40))
        first = await log.search(ALL, 5)  # it ends among lines that are not yet on disk
        await written(range(40, 60))
        second = await log.search(ALL, 20, first.next)
        await written(range(60, 80))
        newer = await paged(log, ALL, 7, after=first.newest)
    assert (tmp_path / "audit.2.jsonl").exists()
    restarted = AuditLog(tmp_path, 30_000)
    found = [*newer, *first.entries, *second.entries, *await paged(restarted, ALL, 4, second.next)]
    assert [int(entry["message"]) for entry in found] == list(range(79, -1, -1))
    for cursor in (first.newest, "?", "f-1-1"):
        with pytest.raises(BadCursor):
            await restarted.search(ALL, 5, None, cursor)


async def test_a_full_disk_hides_no_line_and_an_unreadable_file_is_named(tmp_path):
    (tmp_path / "audit.jsonl").mkdir()
    log = AuditLog(tmp_path, 2**20)
    async with log.opened():
        for _ in range(9):
            log.outside("d", "start", "the same")
        assert len(await paged(log, ALL, 2)) == 9
        assert "audit.jsonl can't be read" in (await log.search(ALL, 2)).problem


def at(hour):
    return datetime(2026, 11, 1, hour, tzinfo=UTC)


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        (AuditQuery(user="ANNA"), [3, 0]),
        (AuditQuery(user="jo@anna"), [1]),
        (AuditQuery(user="mqtt"), [2]),
        (AuditQuery(user="10.0.0.7"), [3, 1, 0]),
        (AuditQuery(kinds=frozenset({"stop", "login"})), [3, 1]),
        (AuditQuery(statuses=frozenset({"refused"})), [2]),
        (AuditQuery(start=at(8), end=at(10)), [1, 0]),
        (AuditQuery(user="anna", start=at(9)), [3]),
    ],
)
async def test_a_search_by_user_kind_status_or_time(tmp_path, query, wanted):
    entries = [
        (8, {"command": "start", "origin": "http anna@10.0.0.7", "message": "stop"}),
        (9, {"command": "stop", "origin": "opcua jo@anna@10.0.0.7"}),
        (1, {"command": "start", "origin": "mqtt", "status": "refused"}),  # the clock was set back
        (10, {"kind": "login", "user": "anna", "address": "10.0.0.7"}),
    ]
    timed = (
        {"time": f"2026-11-01T{hour:02}:00:00.000Z", "n": n} | entry
        for n, (hour, entry) in enumerate(entries)
    )
    assert [entry["n"] for entry in await paged(log_of(tmp_path, timed), query, 9)] == wanted


async def test_a_run_of_setpoints_ends_at_another_command_client_or_result(tmp_path):
    def setpoint(hertz, **keys):
        own = {"drive": "a", "origin": "mqtt", "status": "done", "time": str(hertz)}
        return own | {"command": "set_frequency", "arguments": {"frequency": hertz}} | keys

    entries = [
        *(setpoint(1), {"drive": "a", "command": "start"}),
        *(setpoint(20), setpoint(2, drive="b"), setpoint(35), setpoint(3, drive="b"), setpoint(30)),
        *(setpoint(4, origin="sparkplug"), setpoint(99, origin="sparkplug", status="refused")),
    ]
    found = await paged(log_of(tmp_path, entries), AuditQuery(fold=True), 100)
    assert [entry.get("run", {}).get("count") for entry in found] == [1, 1, 3, 2, None, 1]
    run = found[2]["run"]
    assert (found[2]["time"], run["since"], run["lowest"], run["highest"]) == ("30", "20", 20, 35)


async def test_a_search_leaves_the_event_loop_free_between_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(slices, "SLICE_SECONDS", 0)
    rounds, count = [], 0
    monkeypatch.setattr(audit_search, "parsed", lambda line: rounds.append(count))
    searching = asyncio.create_task(log_of(tmp_path, [{"n": 1}] * 50).search(ALL, 9))
    while not searching.done():
        count += 1
        await asyncio.sleep(0)
    assert len(set(rounds)) == 50


@virtual
async def test_a_command_is_there_as_soon_as_it_has_its_result(tmp_path):
    async with ParkerBench(tmp_path, others={"pump2": {}}) as bench:
        await bench.ask(SetFrequency(20))
        await bench.ask(Stop(), "pump2")
        await bench.ask(Stop())
        entries = await audit_entries(bench.plant, "pump1", 10)
    assert [entry["command"] for entry in entries] == ["stop", "set_frequency"]


async def test_a_line_that_strict_json_cannot_hold_is_passed_over(tmp_path):
    (tmp_path / "audit.jsonl").write_text('{"n": 1}\n{"n": NaN}\n{"n": 1e999}\n' + "[" * 2000)
    assert (await AuditLog(tmp_path, 2**20).search(AuditQuery(), 9)).entries == [{"n": 1}]
