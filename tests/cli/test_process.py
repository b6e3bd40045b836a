"""The process around a long-running command."""

import subprocess
import sys

import pytest

OPEN_MANY = """
import os, resource
from bridge.cli.process import run_until_signal

async def work(ending):
    return len([os.open(os.devnull, os.O_RDONLY) for _ in range(200)])

resource.setrlimit(resource.RLIMIT_NOFILE, (100, 300))
print(run_until_signal(work))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such limit")
def test_a_shells_limit_on_open_files_does_not_limit_the_drives():
    assert subprocess.check_output([sys.executable, "-c", OPEN_MANY], text=True) == "200\n"


LOGINS = """
import asyncio, pathlib
from bridge.cli.process import run_until_signal
from bridge.host.users.passwords import hashed

def megabytes():
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6

async def work(_):
    before = megabytes()
    for _ in range(3):
        await asyncio.gather(*(asyncio.to_thread(hashed, "a long password") for _ in range(3)))
    print(megabytes() - before)

run_until_signal(work)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_19_mb_of_a_password_hash_are_given_back():
    assert float(subprocess.check_output([sys.executable, "-c", LOGINS])) < 10
