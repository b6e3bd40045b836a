"""The config keys of the `s7` bus, and those that any drive on it has."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import Field

from bridge.buses.port import Port
from bridge.buses.s7.addresses import Area, PlcAddress, Span
from bridge.buses.s7.bus import S7Bus
from bridge.buses.s7.command_block import BLOCK_BYTES
from bridge.buses.s7.handshake import Connector
from bridge.buses.settings import NetworkSettings, TcpPort
from bridge.model.drive_settings import Control, DriveSettings
from bridge.model.settings import Integer, choice, duration

_CONNECTION_TYPES = {"pg": 1, "op": 2, "basic": 3}


class PlcDriveSettings(DriveSettings):
    """A subclass that overrides `problems` or `notes` must also yield those of this class."""

    command_block: PlcAddress | None = None
    """The data block for commands, such as `"DB20"`. `control` needs it."""
    life_counter: PlcAddress | None = None
    """A word that the program counts up, in the code that copies the telegram."""
    life_timeout: Annotated[float, duration("100ms", "3s")] = 2.0
    """How long that may stand still, up to `"3s"`."""
    assume_live: bool = False
    """Do without a life counter. Frozen data may then be shown as live."""

    @property
    def block(self) -> Span | None:
        return Span.parse(self.command_block).part(0, BLOCK_BYTES) if self.command_block else None

    @property
    def telegram_span(self) -> Span:
        """What the drive itself sends, from its status word on."""
        return Span.parse(self.address)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.block and self.block.area is not Area.DB:
            yield "command_block", 'The bridge writes only to a data block. Name one, like "DB20".'
        if self.control is not Control.OFF and not self.block:
            yield "control", (
                "A drive behind a PLC takes commands only through a block that the PLC's program "
                'offers. Name it in command_block, or set control = "off".'
            )  # fmt: skip
        is_copy = Span.parse(self.address).area is not Area.I
        if is_copy and not (self.life_counter or self.assume_live):
            yield "address", (
                "The PLC's program copies the words there, and they freeze if it stops doing so. "
                "Name a word that it counts up in life_counter, or set assume_live = true."
            )  # fmt: skip

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self.assume_live and not self.life_counter:
            yield "With assume_live and no life_counter, frozen data may be shown as live."


class S7Settings(NetworkSettings):
    protocol = "s7"
    address_type = PlcAddress

    port: TcpPort = 102
    timeout: Annotated[float, duration("5ms", "30s")] = 1.0
    rack: Annotated[Integer, Field(ge=0, le=7)] = 0
    """The CPU's rack."""
    slot: Annotated[Integer, Field(ge=0, le=31)] = 1
    """The CPU's slot. An S7-300 has slot 2."""
    connection_type: Annotated[str, choice(_CONNECTION_TYPES)] = "op"
    """Which of the CPU's connections is used: `"pg"`, `"op"` or `"basic"`."""

    def summary(self) -> str:
        return f"{super().summary()}, rack {self.rack}, slot {self.slot}"

    def drive_problems(self, drives: Mapping[str, DriveSettings]) -> Iterable[tuple[str, str, str]]:
        own = {name: each for name, each in drives.items() if isinstance(each, PlcDriveSettings)}
        spans = {name: drive.telegram_span for name, drive in own.items()}
        for (owner, theirs), (name, span) in itertools.permutations(spans.items(), 2):
            if theirs.start < span.start and span.overlaps(theirs):
                yield name, "address", (
                    f"That is inside {owner}'s telegram, which has {theirs.size} bytes from "
                    f"{theirs}. Check both addresses, and the telegram."
                )  # fmt: skip
        blocks = {name: drive.block for name, drive in own.items() if drive.block}
        for (owner, theirs), (name, block) in itertools.combinations(blocks.items(), 2):
            if block.overlaps(theirs):
                text = f"That overlaps {owner}'s. Each drive needs {BLOCK_BYTES} bytes of its own."
                yield name, "command_block", text
        for (owner, theirs), (name, block) in itertools.product(spans.items(), blocks.items()):
            if block.overlaps(theirs):
                text = f"Its {BLOCK_BYTES} bytes overlap {owner}'s telegram. Check both addresses."
                yield name, "command_block", text

    def _port(self) -> Port:
        kind = _CONNECTION_TYPES[self.connection_type]
        connector = Connector(self.host, self.port, kind, self.rack, self.slot, self.timeout)
        return Port(str(self.server), connector)

    def build(self) -> S7Bus:
        return S7Bus(self)
