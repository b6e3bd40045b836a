import asyncio
import io
import os
import threading
import time

import pytest

from bridge.cli import main
from bridge.host.api import CannotRun
from bridge.host.users.file import UsersFile
from bridge.model.commands import Role
from tests.support.bench import ParkerBench
from tests.support.virtual import virtual
from tests.support.waiting import until

PASSWORD = "correct hörse"


def user(monkeypatch, action, config, *arguments, password=PASSWORD, encoding="utf-8"):
    piped = io.BytesIO(f"{password}\r\n".encode(encoding))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped, "utf-8", "surrogateescape"))
    return main(["user", action, str(config), *arguments])


@virtual
async def test_a_user_who_is_added_or_removed_counts_at_once(tmp_path, monkeypatch, capsys, caplog):
    async with ParkerBench(tmp_path) as bench:
        users = bench.plant.users
        assert not users.any
        assert user(monkeypatch, "add", bench.path, "shift1", "--role", "operator") == 0
        assert await users.log_in("shift1", "correct ho\u0308rse", "10.0.0.7") is Role.OPERATOR
        for name, password in (("shift1", ""), ("admin", "admin"), (PASSWORD, "shift1")):
            assert await users.log_in(name, password, "10.0.0.7") is None
        assert user(monkeypatch, "list", bench.path) == 0
        assert user(monkeypatch, "add", bench.path, "other") == 0
        assert user(monkeypatch, "remove", bench.path, "shift1") == 0
        assert (users.role_of("shift1"), users.role_of("other")) == (Role.NONE, Role.VIEWER)
    said = capsys.readouterr().out
    assert "shift1\toperator" in said
    files = [each for each in (tmp_path / "state").rglob("*") if each.is_file()]
    stored = "".join(each.read_text("latin-1") for each in files)
    assert stored.count('"kind": "login"') == 4
    assert "correct h" not in said + stored + caplog.text
    assert os.name == "nt" or (tmp_path / "state/users.json").stat().st_mode & 0o077 == 0


@virtual
async def test_guesses_are_slowed_by_address_however_they_are_sent(tmp_path, monkeypatch):
    async with ParkerBench(tmp_path, poll="10s") as bench:
        user(monkeypatch, "add", bench.path, "shift1")
        log_in, began = bench.plant.users.log_in, bench.loop.time()
        guesses = asyncio.gather(*(log_in("shift1", f"guess{n}", "10.0.0.66") for n in range(8)))
        await asyncio.sleep(5)
        before = bench.loop.time()
        assert await log_in("shift1", PASSWORD, "10.0.0.7") is Role.VIEWER
        assert bench.loop.time() == before
        assert await guesses == [None] * 8
        assert bench.loop.time() - began > 30


@pytest.mark.parametrize(
    ("arguments", "password", "words"),
    [
        (["add", "a b"], PASSWORD, "not a valid user name"),
        (["add", "Anonymous"], PASSWORD, "not a valid user name"),
        (["add", "shift1"], "short", "8 to 1024"),
        (["remove", "shift1"], "", "is not a user"),
    ],
)
@virtual
async def test_bad_usage_changes_nothing(tmp_path, monkeypatch, capsys, arguments, password, words):
    path = ParkerBench(tmp_path).path
    assert user(monkeypatch, arguments[0], path, arguments[1], password=password) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("encoding", "role"),
    [("utf-8-sig", Role.VIEWER), ("cp1252", None), ("utf-16", None), ("utf-16-le", None)],
)
@virtual
async def test_a_piped_password_is_read_exactly_or_refused(tmp_path, monkeypatch, encoding, role):
    async with ParkerBench(tmp_path) as bench:
        code = user(monkeypatch, "add", bench.path, "shift1", encoding=encoding)
        assert (code, bench.plant.users.any) == ((0, True) if role else (2, False))
        assert await bench.plant.users.log_in("shift1", PASSWORD, "10.0.0.7") is role


# As the first release writes it. Every later release must open this.
FORMAT_1 = """{"version": 1, "users": {"shift1": {"role": "engineer", "password_hash":
"$argon2id$v=19$m=19456,t=2,p=1$jRM7D9Mj6nc8c2/M03FPSg$AyYi+jbCW5pIv50gzbpIGMBtXHhmoHOdLhDeWpR7a6I"}}}"""


@virtual
async def test_format_1_opens_and_a_damaged_file_lets_nobody_in(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/users.json").write_text(FORMAT_1)
    async with ParkerBench(tmp_path) as bench:
        assert await bench.plant.users.log_in("shift1", PASSWORD, "::1") is Role.ENGINEER
        (tmp_path / "state/users.json").write_text(FORMAT_1[:-1])
        assert await bench.plant.users.log_in("shift1", PASSWORD, "::1") is None
    async with bench:
        assert await bench.plant.users.log_in("shift1", PASSWORD, "::1") is None
    (tmp_path / "state/users.json").write_text(FORMAT_1.replace('"version": 1', '"version": 3'))
    with pytest.raises(CannotRun, match="newer drivebridge"):
        await bench.start()


@virtual
async def test_a_disk_that_hangs_holds_up_no_question_about_a_role(tmp_path, monkeypatch):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/users.json").write_text(FORMAT_1)
    freed = threading.Event()
    async with ParkerBench(tmp_path) as bench:
        monkeypatch.setattr(UsersFile, "read", lambda _: freed.wait(60) and {})
        (tmp_path / "state/users.json").unlink()
        assert bench.plant.users.role_of("shift1") is Role.ENGINEER
        freed.set()
        await until(lambda: time.sleep(0.001) or bench.plant.users.role_of("shift1") is Role.NONE)


@virtual
async def test_a_user_is_limited_to_areas_that_the_config_has(tmp_path, monkeypatch, capsys):
    async with ParkerBench(tmp_path, area="north/station1") as bench:
        file = tmp_path / "state/users.json"
        assert user(monkeypatch, "add", bench.path, "nora", "--area", "nort") == 2
        assert 'Did you mean "north"?' in capsys.readouterr().err
        assert user(monkeypatch, "add", bench.path, "nora", "--area", "north/") == 0
        assert user(monkeypatch, "list", bench.path) == 0
        assert "nora\tviewer\tnorth\n" in capsys.readouterr().out
        assert '"version": 2' in file.read_text()  # which an earlier release refuses
        assert user(monkeypatch, "add", bench.path, "nora") == 0
        assert "of the whole plant" in capsys.readouterr().out
        assert '"version": 1' in file.read_text()
