"""A register of a Modbus drive that the config names as a writable signal."""

import struct
from typing import Any

from bridge.buses.points import DataType
from bridge.host.plugins import FAMILIES

_NUMBERS = (31000, 49000, 431000)  # no family uses these. Some count from 40001, or from 400001


def free_register(family: str) -> tuple[int, int] | None:
    """Its number in the config and its address on the wire, for a family that has a profile."""
    compiled = getattr(FAMILIES.load(family).settings, "family_compiled", None)
    for number in _NUMBERS if compiled else ():
        try:
            return number, compiled.layout.points.parse(str(number), DataType("uint16")).offset // 2
        except ValueError:
            continue
    return None


class Valve:
    """It stands on the line in front of the drive, and counts the writes."""

    def __init__(self, drive: Any, address: int) -> None:
        self.position = self.writes = 0
        self._drive = drive
        self._read = struct.pack(">BHH", 3, address, 1)
        self._writes = struct.pack(">BH", 6, address), struct.pack(">BHHB", 16, address, 1, 2)

    def handle(self, pdu: bytes) -> bytes | None:
        if (reply := self._drive.handle(pdu)) is None:
            return None
        if pdu == self._read:
            return struct.pack(">BBH", 3, 2, self.position)
        if pdu.startswith(self._writes):
            self.position, self.writes = int.from_bytes(pdu[-2:]), self.writes + 1
            return pdu[:5]
        return bytes(reply)
