"""A command's process: its event loop, its signals, and the error for bad usage."""

import asyncio
import contextlib
import platform
import signal
import sys
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_FILES = 10_240  # the most that macOS gives
_THREADS = 32  # a hung disk could hold all 6 that Python gives two cores, and ports need some
# The event loop waits this long for a busy thread at each callback. Python's default is 5 ms.
_SWITCH_SECONDS = 0.0002
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # from glibc's malloc.h
_TRIM_SECONDS = 10.0  # each takes a few milliseconds


class BadUsage(Exception):
    """The arguments are wrong. The message is printed, and the exit code is 2."""


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        # The default loop there can't watch a socket, which the MQTT client needs.
        return asyncio.SelectorEventLoop()
    import uvloop

    loop: asyncio.AbstractEventLoop = uvloop.new_event_loop()
    return loop


def _allow_more_files() -> None:
    """Each Modbus TCP bus and each client takes one, and a shell or systemd allows only 1,024."""
    if sys.platform != "win32":
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _FILES if most == resource.RLIM_INFINITY else min(_FILES, most)
        if 0 <= allowed < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))


def _give_memory_back(loop: asyncio.AbstractEventLoop) -> None:
    """glibc would keep each thread's peak, and any free block that lies below one in use."""
    if platform.libc_ver()[0] != "glibc":
        return
    import ctypes

    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_THRESHOLD, 2**19)  # one login would raise it to 19 MB
    libc.mallopt(_M_ARENA_MAX, 1)

    def trim() -> None:
        libc.malloc_trim(0)
        loop.call_later(_TRIM_SECONDS, trim)

    loop.call_later(_TRIM_SECONDS, trim)


def run_until_signal(work: Callable[[asyncio.Event], Coroutine[Any, Any, T]]) -> T:
    """A signal sets the event that `work` gets. It is not cancelled, as it may stop motors."""

    async def guarded() -> T:
        loop, ending = asyncio.get_running_loop(), asyncio.Event()
        loop.set_default_executor(ThreadPoolExecutor(_THREADS))
        for name in _SIGNALS:
            number = getattr(signal, name, None)
            # Under nohup, a closing terminal must not end the bridge.
            if number is None or (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                continue
            if sys.platform == "win32":
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(ending.set))
            else:
                loop.add_signal_handler(number, ending.set)
        return await work(ending)

    if sys.platform != "win32":
        # Or the shell would suspend a background job that reads its console.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        _allow_more_files()
    sys.setswitchinterval(_SWITCH_SECONDS)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        _give_memory_back(runner.get_loop())
        return runner.run(guarded())


def on_hangup() -> asyncio.Event:
    """From now on SIGHUP sets this event, and no longer ends the command."""
    event = asyncio.Event()
    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, event.set)
    return event


async def unless_ended(work: Coroutine[Any, Any, int], ending: asyncio.Event) -> int:
    """Run work that is safe to cancel. Returns its exit code, or 0 after a signal."""
    task, ended = asyncio.create_task(work), asyncio.create_task(ending.wait())
    await asyncio.wait([task, ended], return_when=asyncio.FIRST_COMPLETED)
    task.cancel()
    ended.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        return await task
    return 0
