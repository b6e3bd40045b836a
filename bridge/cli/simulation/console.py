"""Lets the user operate simulated drives by typing, as someone at the cabinet would."""

import asyncio
import contextlib
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import cast

from bridge.cli.simulation.devices import SimulatedDrive
from bridge.model.settings import shown, suggest
from bridge.sim.ethernet_ip.device import NO_CONNECTION, OWNED_AND_RUNNING, Device
from bridge.sim.modbus_drive import ModbusDrive
from bridge.sim.profibus import Answer, Refusal

_A_WARNING = 8  # a code, or bit 3

_REFUSALS = ("RR", "UE", "RS", "NR", "RDL", "RDH")

_ACTIONS: Mapping[str, Callable[[SimulatedDrive], None]] = {
    "show": lambda drive: None,
    "trip": lambda drive: drive.device.trip(drive.device.default_trip),
    "reset": lambda drive: drive.device.keypad_reset(),
    "warn": lambda drive: drive.device.warn(_A_WARNING),
    "clear": lambda drive: drive.device.warn(0),
    "start": lambda drive: drive.device.keypad_start(),
    "stop": lambda drive: drive.device.keypad_stop(),
    "local": lambda drive: drive.device.set_remote(False),
    "remote": lambda drive: drive.device.set_remote(True),
    "off": lambda drive: drive.device.power_off(),
    "on": lambda drive: drive.device.power_on(),
    "dry": lambda drive: cast(ModbusDrive, drive.device).set_dry(True),
    "wet": lambda drive: cast(ModbusDrive, drive.device).set_dry(False),
    "unplug": lambda drive: setattr(drive.cable, "silent", True),
    "plug": lambda drive: setattr(drive.cable, "silent", False),
    "refuse": lambda drive: setattr(drive.station, "refusal", Refusal(Answer.RR)),
    "accept": lambda drive: setattr(drive.station, "refusal", None),
    "plc-stop": lambda drive: drive.plc.stop() if drive.plc else None,
    "plc-run": lambda drive: drive.plc.run() if drive.plc else None,
}

HELP = f"To act at a drive, type one of these and its name: {', '.join(_ACTIONS)}. Ctrl-C ends."


def act(text: str, drives: Mapping[str, SimulatedDrive]) -> str:
    match text.split():
        case [action, *_] if action not in _ACTIONS:
            return f"{shown(action)} is not an action. {suggest(action, _ACTIONS)}"
        case [_, name, *_] if name not in drives:
            return f"{shown(name)} is not a drive. {suggest(name, drives)}"
        case ["show", name]:
            hertz = drives[name].device.frequency
            way = "reverse" if hertz < 0 else "forward"
            return f"{name}'s motor " + (
                f"turns {way} at {abs(hertz):.1f} Hz." if hertz else "is at rest."
            )
        case ["trip", name, code] if code.isdecimal() and len(code) < 6 and int(code):
            drives[name].device.trip(int(code))
        case ["warn", name, number] if re.fullmatch(r"[1-9][0-9]{0,8}|0x[0-9A-Fa-f]{1,8}", number):
            drives[name].device.warn(int(number, 0))
        case ["refuse" | "accept", name, *_] if drives[name].station is None:
            return f"{name} is not on PROFIBUS, so it has no negative replies."
        case ["plc-stop" | "plc-run" as mode, name] if isinstance(
            cip := drives[name].device, Device
        ):
            cip.status = OWNED_AND_RUNNING if mode == "plc-run" else NO_CONNECTION
        case ["plc-stop" | "plc-run", name, *_] if drives[name].plc is None:
            return f"{name} is not on an s7 or ethernet-ip bus, so it has no PLC to switch."
        case ["dry" | "wet", name, *_] if not getattr(drives[name].device, "pump", None):
            return f"{name} has no simulated pump. config/pump-station.toml has drives that do."
        case ["refuse", name, answer] if station := drives[name].station:
            if answer.upper() not in _REFUSALS:
                return f"{shown(answer)} is not a negative reply. {suggest(answer, _REFUSALS)}"
            station.refusal = Refusal(Answer[answer.upper()])
        case [action, name]:
            _ACTIONS[action](drives[name])
        case _:
            return HELP
    return f"Done at {name}."


@contextlib.contextmanager
def console(drives: Mapping[str, SimulatedDrive]) -> Iterator[None]:
    loop, active = asyncio.get_running_loop(), threading.Event()

    def answer(text: str) -> None:
        if active.is_set():
            print(act(text, drives))

    def read() -> None:
        pending = b""
        # With no terminal, or in the background, there is simply no console.
        with contextlib.suppress(OSError, RuntimeError):
            while data := os.read(0, 4096):
                *lines, pending = (pending[-4096:] + data).split(b"\n")
                for line in lines:
                    loop.call_soon_threadsafe(answer, line.decode(errors="replace"))

    active.set()
    if sys.stdin is not None:
        # A blocked read can't be interrupted, so the thread ends with the process.
        threading.Thread(target=read, name="console", daemon=True).start()
    try:
        yield
    finally:
        active.clear()
