"""Modbus requests turned into reads and writes of registers, by their address on the wire."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4

_ERROR_FLAG = 0x80
_DEVICE_IDENTIFICATION = 0x0E
_BASIC = 1
_MOST_BITS = 2000
_ON = 0xFF00
_WRITES_KEPT = 10_000


class Refusal(Exception):
    """Raise this to answer with an exception code."""

    def __init__(self, code: int) -> None:
        self.code = code


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


class Slave(ABC):
    functions: Collection[int] = (3, 6, 16)
    most_read = 125
    most_written = 123
    identity: Sequence[str] = ()
    """Vendor, product code and revision. With these it answers function 43."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, tuple[int, ...]]] = []
        self.coil_writes: list[tuple[int, bool]] = []
        # Words that the make itself refuses, such as those of an option card, by their address.
        self.extra: dict[int, int] = {}

    @abstractmethod
    def read(self, address: int) -> int:
        """A negative number goes out in two's complement."""

    @abstractmethod
    def write(self, address: int, word: int) -> None: ...

    def read_block(self, address: int, count: int) -> Sequence[int]:
        return [self.read(address + offset) for offset in range(count)]

    def read_inputs(self, address: int, count: int) -> Sequence[int]:
        return self.read_block(address, count)

    def read_bits(self, address: int, count: int, *, inputs: bool) -> Sequence[int]:
        """Coils, or discrete inputs."""
        raise Refusal(ILLEGAL_ADDRESS)

    def write_coil(self, address: int, on: bool) -> None:
        raise Refusal(ILLEGAL_ADDRESS)

    def write_block(self, address: int, words: Sequence[int]) -> None:
        for offset, word in enumerate(words):
            self.write(address + offset, word)

    def answer(self, pdu: bytes) -> bytes:
        try:
            return pdu[:1] + self._perform(pdu[0], pdu[1:])
        except Refusal as refusal:
            return bytes([pdu[0] | _ERROR_FLAG, refusal.code])

    def _perform(self, function: int, data: bytes) -> bytes:
        match function if function in self.functions else None:
            case 1 | 2:
                address, count = _words(data, 2)
                if not 1 <= count <= _MOST_BITS:
                    raise Refusal(ILLEGAL_VALUE)
                bits, size = self.read_bits(address, count, inputs=function == 2), (count + 7) // 8
                packed = sum(bool(bit) << n for n, bit in enumerate(bits))
                return bytes([size]) + packed.to_bytes(size, "little")
            case 5:
                address, word = _words(data, 2)
                if word not in (0, _ON):
                    raise Refusal(ILLEGAL_VALUE)
                self.coil_writes.append((address, word == _ON))
                del self.coil_writes[:-_WRITES_KEPT]
                self.write_coil(address, word == _ON)
                return data
            case 3 | 4:
                address, count = _words(data, 2)
                if not 1 <= count <= self.most_read:
                    raise Refusal(ILLEGAL_VALUE)
                if self._is_extra(address, count):
                    words: Sequence[int] = [self.extra[address + n] for n in range(count)]
                else:
                    words = (self.read_block if function == 3 else self.read_inputs)(address, count)
                return struct.pack(f">B{count}H", 2 * count, *(word & 0xFFFF for word in words))
            case 6:
                address, word = _words(data, 2)
                self._take(address, (word,))
                return data
            case 16:
                address, count = _words(data[:4], 2)
                if not 1 <= count <= self.most_written or data[4:5] != bytes([2 * count]):
                    raise Refusal(ILLEGAL_VALUE)
                self._take(address, _words(data[5:], count))
                return data[:4]
        if function == 43 and self.identity and data[:1] == bytes([_DEVICE_IDENTIFICATION]):
            return self._identify(data[1:])
        raise Refusal(ILLEGAL_FUNCTION)

    def _take(self, address: int, words: tuple[int, ...]) -> None:
        self.writes.append((address, words))
        del self.writes[:-_WRITES_KEPT]
        if self._is_extra(address, len(words)):
            self.extra.update(enumerate(words, address))
        else:
            self.write_block(address, words)

    def _is_extra(self, address: int, count: int) -> bool:
        return all(address + offset in self.extra for offset in range(count))

    def set_up_for(self, address: int) -> None:  # noqa: B027
        """Wire and set the drive as a plant would that uses this register."""

    def add_words(self, address: int, words: Sequence[int], *, inputs: bool = False) -> None:
        """Have these registers, unless the make has its own there."""
        function = 4 if inputs else 3
        if self.answer(struct.pack(">BHH", function, address, len(words)))[0] & _ERROR_FLAG:
            self.extra.update(enumerate(words, address))

    def _identify(self, data: bytes) -> bytes:
        if len(data) != 2 or data[0] != _BASIC:
            raise Refusal(ILLEGAL_VALUE)
        objects = (bytes([n, len(text)]) + text.encode() for n, text in enumerate(self.identity))
        head = [_DEVICE_IDENTIFICATION, _BASIC, _BASIC, 0, 0, len(self.identity)]
        return bytes(head) + b"".join(objects)


def _words(data: bytes, count: int) -> tuple[int, ...]:
    if len(data) != 2 * count:
        raise Refusal(ILLEGAL_VALUE)
    return struct.unpack(f">{count}H", data)
