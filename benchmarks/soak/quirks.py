"""The Modbus lines whose devices depart from the standard, and the keys that those need."""

from dataclasses import replace
from typing import Any

from bridge.sim.modbus.quirks import Quirks

# By a line's name. The others keep to the standard.
_LINES: dict[str, tuple[Quirks, dict[str, Any]]] = {
    "rtu1": (Quirks(busy=10), {}),
    "rtu2": (Quirks(gap=0.006), {}),
    "rtu3": (Quirks(deaf_after_silence=0.5), {}),
    "tcp1": (Quirks(no_function_6=True), {}),
    "tcp2": (Quirks(closes=True), {}),
    "tcp3": (Quirks(zero_transaction_id=True), {"check_transaction_id": False}),
    "tcp4": (Quirks(slow_start=1), {"connect_delay": "1.2s"}),
    "tcp5": (Quirks(one_connection=True), {"keep_connection": False}),
}


def quirks_of(line: str) -> Quirks:
    return replace(_LINES[line][0]) if line in _LINES else Quirks()


def keys_for(line: str) -> dict[str, Any]:
    return _LINES[line][1] if line in _LINES else {}
