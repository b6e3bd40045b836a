"""From an inverter's words to its readings. No I/O."""

from dataclasses import dataclass

from bridge.adapters.toshiba.catalogue import tables
from bridge.adapters.toshiba.settings import ToshibaSettings
from bridge.adapters.toshiba.words import (
    EMERGENCY_OFF,
    HUNDREDTHS,
    CommandWord,
    Register,
    StatusWord,
)
from bridge.model.readings import Direction, State, Value

NAMES = (
    "direction",
    "direction_setpoint",
    "frequency",
    "frequency_setpoint",
    "current_percent",
    "voltage_percent",
    "remote",
    "run_request",
    "control_word",
    "status_word",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Words:
    """Raw counts. None is a value that was not read, or is not live."""

    tripped: bool
    trip_code: int | None = None
    command: int | None = None
    status: int | None = None
    frequency: int | None = None
    setpoint: int | None = None
    current: int | None = None
    voltage: int | None = None


def setpoint_number(word: int, settings: ToshibaSettings) -> int | None:
    """Where the frequency setpoint in force can be read. FA01 counts only while it is selected."""
    if word & CommandWord.NETWORK_FREQUENCY and not word & CommandWord.PRESET:
        return Register.FREQUENCY_COMMAND
    return settings.reference_monitor


def readings_of(words: Words, settings: ToshibaSettings) -> dict[str, Value]:
    word, status, tripped = words.command, words.status, words.tripped
    code = words.trip_code if tripped else None
    values: dict[str, Value] = {
        "state": _state(words),
        "fault": tables().trips.fault(code, settings.faults) if tripped else None,
        "direction": None if status is None else direction_of(status & StatusWord.REVERSE),
        "frequency": _real(words.frequency),
        "frequency_setpoint": _real(words.setpoint),
        "current_percent": None if tripped else _real(words.current),
        "voltage_percent": None if tripped else _real(words.voltage),
        "control_word": word,
        "status_word": status,
        "emergency_off": None if tripped and not code else code == EMERGENCY_OFF,
    }
    if word is not None:
        remote = bool(word & CommandWord.NETWORK_COMMAND)
        in_force = word if remote else 0
        # A brake that is left on in a tripped drive would energise the motor at the reset.
        energising = CommandWord.GO | (CommandWord.DC_INJECTION if tripped else 0)
        values |= {
            "direction_setpoint": direction_of(word & CommandWord.REVERSE),
            "remote": remote,
            "run_request": bool(word & energising),
            "preset": int(in_force & CommandWord.PRESET),
            "dc_brake": bool(in_force & CommandWord.DC_INJECTION),
            "second_ramps": bool(in_force & CommandWord.ACCEL_DECEL_2),
            "network_command": remote,
            "network_frequency": bool(word & CommandWord.NETWORK_FREQUENCY),
        }
    return values


def direction_of(reverse: int) -> Direction:
    return Direction.REVERSE if reverse else Direction.FORWARD


def _real(counts: int | None) -> float | None:
    return None if counts is None else counts / HUNDREDTHS


def _state(words: Words) -> State:
    if words.tripped:
        return State.FAULTED
    if words.status is None:
        turning = words.current if words.frequency is None else words.frequency
        return State.RUNNING if turning else State.STOPPED
    if words.status & StatusWord.TURNING:
        return State.RUNNING
    # A start clears a coast stop that we commanded, but not one from an open ST terminal.
    ours = words.command is None or words.command & CommandWord.COAST_STOP
    return State.NOT_READY if words.status & StatusWord.COAST_STOP and not ours else State.STOPPED
