"""The config keys of the `profibus-gateway` bus."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationError, model_validator

from bridge.buses.contract import Bus, RemovedDrive
from bridge.buses.modbus.requests import ReadFunction
from bridge.buses.modbus.tcp import TcpMaster
from bridge.buses.profibus.bus_settings import ProfibusBusSettings
from bridge.buses.profibus.gateway.bus import Gateway
from bridge.buses.profibus.gateway.layout import Layout, LiveBit, Span
from bridge.buses.profibus.modules import MOST_BYTES, sizes
from bridge.buses.profibus.station import Station
from bridge.buses.profibus.station_settings import StationSettings
from bridge.buses.settings import NetworkSettings, TcpPort
from bridge.model.drive_settings import DriveSettings
from bridge.model.settings import Integer, Settings, choice, duration, shown

_LAST_REGISTER = 0xFFFF
_GONE_SECONDS = 60.0  # a gateway that has left the config is tried for this long


def _function(value: object) -> ReadFunction:
    if str(value).strip().lstrip("0") not in ("3", "4"):
        raise ValueError(
            f"{shown(value)} is not a function that reads registers. "
            "Use 4 for input registers, or 3 for holding registers."
        )
    return ReadFunction(int(str(value)))


Function = Annotated[ReadFunction, PlainValidator(_function)]
Register = Annotated[Integer, Field(ge=0, le=_LAST_REGISTER)]
Offset = Annotated[Integer, Field(ge=0, le=2 * _LAST_REGISTER + 1)]
Address = Annotated[Integer, Field(ge=0, le=125)]


class LiveList(Settings):
    # Pydantic's models have a method named register.
    first: Register = Field(alias="register")
    """Its first register. It does not count from `input_register`."""
    function: Function | None = None
    """The function that reads it, 3 or 4. Default: as `input_function`."""
    byte_order: Annotated[str, choice(["low-first", "high-first"])] = "low-first"
    """`"high-first"` if the first eight stations are in a register's high byte."""
    bit_order: Annotated[str, choice(["low-first", "high-first"])] = "low-first"
    """`"high-first"` if the first station is bit 7 of its byte."""
    inverted: bool = False
    """A set bit means dead. Prefer a list of live stations: this kind may be all zeros while the
    gateway starts."""
    first_station: Address = 0
    """The lowest address that it covers."""
    last_station: Annotated[Integer, Field(ge=0, le=127)] = 127
    """The highest address that it covers."""

    def bit(self, address: int, function: ReadFunction, swap_bytes: bool) -> LiveBit:
        register, place = divmod(address - self.first_station, 16)
        byte, bit = divmod(place, 8)
        byte ^= (self.byte_order == "high-first") != swap_bytes
        bit = 7 - bit if self.bit_order == "high-first" else bit
        span = Span(self.function or function, 2 * (self.first + register), 2)
        return LiveBit(span, 1 << 8 * byte + bit, self.inverted)


class StationPlace(Settings):
    input_offset: Offset
    """Where its inputs begin, in bytes from the start of the input image. An offset may be odd."""
    input_bytes: Annotated[Integer, Field(ge=1, le=MOST_BYTES)]
    """How many input bytes it has."""
    output_offset: Offset
    """Where its outputs begin, in bytes from the start of the output image."""
    output_bytes: Annotated[Integer, Field(ge=0, le=MOST_BYTES)]
    """How many output bytes it has."""
    diagnostics_offset: Offset | None = None
    """Where the input image has its diagnostics, from the byte after the six standard ones."""
    diagnostics_bytes: Annotated[Integer, Field(ge=1, le=MOST_BYTES - 6)] | None = None
    """How many bytes of diagnostics are there."""
    status_offset: Offset | None = None
    """Where the input image has the first two of those standard bytes. It lets a drive run through
    [a time with no valid data](profibus-gateway.md#a-station-with-no-valid-data)."""

    @model_validator(mode="after")
    def _has_whole_diagnostics(self) -> Self:
        if (self.diagnostics_offset is None) != (self.diagnostics_bytes is None):
            raise ValueError("Give both diagnostics_offset and diagnostics_bytes, or neither.")
        return self


class GatewaySettings(NetworkSettings, ProfibusBusSettings):
    port: TcpPort = 502
    unit: Annotated[Integer, Field(ge=0, le=255)] = 1
    """The gateway's Modbus unit id."""
    cycle: Annotated[float, duration("5ms", "1s")] = 0.05
    """How often all stations are read. A drive's `poll` can't be faster."""
    hold: Annotated[float, duration("1ms", "1s")] = 0.04
    """The longest that the gateway takes to pass a write on to a station, or its inputs back. Raise
    it for a slow or crowded DP line."""
    swap_bytes: bool = False
    """The first of each two bytes in the images is a register's low byte."""
    input_function: Function = ReadFunction.INPUT_REGISTERS
    """4 if the inputs are input registers, 3 if holding registers."""
    input_register: Register = 0
    """Where the input image begins."""
    output_register: Register = 0
    """Where the output image begins. It is written with function 16, and must read back with
    function 03."""
    live_list: LiveList | None = None
    """[Which stations are exchanging data](profibus-gateway.md#the-live-list). It is required,
    unless `dead_inputs_are_zero` is set."""
    dead_inputs_are_zero: bool = False
    """In place of `live_list`: the gateway clears a dead station's inputs, so all zeros means
    offline."""
    stations: dict[Address, StationPlace] = Field(default_factory=dict)
    """A table `stations.<address>` for each station that has a drive."""

    def layout(self, address: int) -> Layout:
        place, function, inputs = (
            self.stations[address],
            self.input_function,
            2 * self.input_register,
        )
        outputs = 2 * self.output_register + place.output_offset
        diagnostics = None
        if place.diagnostics_offset is not None and place.diagnostics_bytes:
            diagnostics = Span(function, inputs + place.diagnostics_offset, place.diagnostics_bytes)
        return Layout(
            Span(function, inputs + place.input_offset, place.input_bytes),
            Span(ReadFunction.HOLDING_REGISTERS, outputs, place.output_bytes),
            diagnostics,
            self.live_list.bit(address, function, self.swap_bytes) if self.live_list else None,
            None
            if place.status_offset is None
            else Span(function, inputs + place.status_offset, 2),
        )

    def summary(self) -> str:
        return f"PROFIBUS DP through the gateway at {self.server}, unit {self.unit}"

    def line_name(self) -> str:
        return f"{self.server} unit {self.unit}"

    def exclusive_port(self) -> Hashable:
        return self.server, self.unit

    def shared_server(self) -> None:
        """Each unit at a server is a PROFIBUS line of its own, with its own addresses."""

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.live_list is None and not self.dead_inputs_are_zero:
            yield "live_list", (
                "A gateway goes on showing a dead station's last inputs, so the bus needs "
                "live_list = { register = ... }. If this one is set to clear them, say "
                "dead_inputs_are_zero = true instead."
            )  # fmt: skip
        if self.live_list and self.dead_inputs_are_zero:
            yield "dead_inputs_are_zero", "The live list already tells. Leave this key out."
        areas: list[tuple[str, str, Span]] = []
        for address in self.stations:
            layout, key = self.layout(address), f"stations.{address}"
            if self.live_list and layout.live:
                first, last = self.live_list.first_station, self.live_list.last_station
                if not first <= address <= last:
                    fix = "Give the station an address among those."
                    yield key, f"The live list covers only stations {first} to {last}. {fix}"
                elif all(span != layout.live.register for *_, span in areas):
                    areas.insert(0, ("live_list.register", "the live list", layout.live.register))
            for part, name, span in (
                ("input", "inputs", layout.inputs),
                ("output", "outputs", layout.outputs),
                ("diagnostics", "diagnostics", layout.diagnostics),
                ("status", "status", layout.status),
            ):
                if span:
                    areas.append((f"{key}.{part}_offset", f"station {address}'s {name}", span))
        yield from _clashes(areas)

    def notes(self) -> Iterable[str]:
        if self.dead_inputs_are_zero:
            yield (
                "With no live list, a dead station is noticed only if the gateway clears its "
                "inputs. Unplug one to prove that it does."
            )

    def drive_problems(self, drives: Mapping[str, DriveSettings]) -> Iterable[tuple[str, str, str]]:
        yield from super().drive_problems(drives)
        for name, drive in drives.items():
            if not isinstance(drive, StationSettings) or drive.address not in self.addresses:
                continue
            key = f"buses.{drive.bus}.stations.{drive.address}"
            if (place := self.stations.get(drive.address)) is None:
                yield name, "address", (
                    f"Where the gateway keeps station {drive.address} is not known. Give {key} "
                    "with input_offset, input_bytes, output_offset and output_bytes."
                )  # fmt: skip
            elif config := drive.identity.config:
                inputs, outputs = sizes(config)
                if (inputs, outputs) != (place.input_bytes, place.output_bytes):
                    blamed = "config" if drive.config else "modules" if drive.modules else "gsd"
                    yield name, blamed if getattr(drive, blamed) else "address", (
                        f"The station has {inputs} input and {outputs} output bytes, but {key} "
                        f"says {place.input_bytes} and {place.output_bytes}. Make them agree."
                    )  # fmt: skip

    def _bus_keys(self, address: int) -> dict[str, Any]:
        optional = (key for key in ("gap", "connect_delay") if getattr(self, key))
        times = {k: f"{getattr(self, k):g}s" for k in ("timeout", "cycle", "hold", *optional)}
        keys = self.model_dump(by_alias=True, exclude_defaults=True, exclude={"stations", *times})
        place = self.stations[address].model_dump(exclude_none=True)
        return keys | times | {"stations": {str(address): place}}

    def _station_of(self, bus: Bus, left: RemovedDrive) -> Station | None:
        assert isinstance(bus, Gateway)
        if left.address in self.stations:
            return bus.link(left.address)
        try:
            layout = self.model_validate(left.bus_keys).layout(left.address)
        except (ValidationError, KeyError):
            return None
        if any(layout.outputs.overlaps(self.layout(other).outputs) for other in self.stations):
            return None
        return bus.link(left.address, layout)

    def _limits(self, left: RemovedDrive) -> tuple[float, float]:
        return math.inf, math.inf if left.bus_in_config else _GONE_SECONDS

    def build(self) -> Bus:
        return Gateway(
            TcpMaster(self),
            {address: self.layout(address) for address in self.stations},
            unit=self.unit,
            swap_bytes=self.swap_bytes,
            cycle=self.cycle,
            hold=self.hold,
        )


def _clashes(areas: list[tuple[str, str, Span]]) -> Iterable[tuple[str, str]]:
    for key, name, span in areas:
        if span.registers.stop > _LAST_REGISTER + 1:
            yield key, f"It puts {name} past register {_LAST_REGISTER}, the last. Lower it."
    for (_, other, earlier), (key, name, span) in itertools.combinations(areas, 2):
        if span.overlaps(earlier):
            yield key, (
                f"It puts {name} in {span}, on top of {other}. Offsets count bytes from "
                "input_register and output_register: copy all of them from the gateway's map."
            )  # fmt: skip
