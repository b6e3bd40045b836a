"""The adapter of a Parker 890, and recognising one for `scan`."""

import contextlib
import functools
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace

from bridge.adapters.parker890.catalogue import ParkerCatalogue, ParkerParameter
from bridge.adapters.parker890.points import Points, blocks_of
from bridge.adapters.parker890.register_map import (
    COMMS_COMMAND,
    COMMS_STATUS,
    IDENTITY,
    IDENTITY_890,
    firmware_text,
)
from bridge.adapters.parker890.sequencer import Sequencer, readings_of
from bridge.adapters.parker890.settings import ParkerSettings, ParkerSignal
from bridge.buses.modbus.link import ModbusLink
from bridge.buses.modbus.registers import Cell
from bridge.buses.modbus.requests import ExceptionCode, ModbusException
from bridge.model.commands import Reason, Refusal, Reset, Stop
from bridge.model.commissioning import Sighting
from bridge.model.contract import Action, Description, Rejected, Run, Steer, Withdraw
from bridge.model.parameters import Number
from bridge.model.poll_size import PollSize, modbus_read
from bridge.model.readings import TERMINALS, Direction, Fault, State, Value
from bridge.model.signal_settings import SignalSettings

_SETPOINT = "frequency_setpoint"
_DIRECTED = ("frequency", "speed", _SETPOINT)  # their sign is the direction

_EXCEPTIONS: Mapping[int, str] = {
    ExceptionCode.ILLEGAL_FUNCTION: "it does not offer that function",
    ExceptionCode.ILLEGAL_DATA_ADDRESS: "it has no such register, or the register is read-only "
    "or of another size",
    ExceptionCode.ILLEGAL_DATA_VALUE: "the value is out of its range",
}

# The words seldom change between polls, and flag arithmetic is slow.
_readings_of = functools.lru_cache(maxsize=256)(readings_of)


@contextlib.contextmanager
def _explaining_exceptions() -> Iterator[None]:
    try:
        yield
    except ModbusException as error:
        if words := _EXCEPTIONS.get(error.code):
            raise Rejected(f"{words} ({error})") from error
        raise


class Parker890:
    def __init__(self, settings: ParkerSettings, link: ModbusLink) -> None:
        self._settings = settings
        self._link = link
        self._points = Points(link, settings)
        self._cells = self._points.cells
        self._order = self._points.order
        self._sequencer = Sequencer(link)
        self._catalogue = ParkerCatalogue(settings)
        self._signed = [n for n in _DIRECTED if n in self._cells and self._cells[n].limits[0] < 0]
        self._whole = [name for name in ("warning", *TERMINALS) if name in self._cells]
        # Remembered here, as a setpoint of zero has no sign.
        self._asked_direction = Direction.FORWARD
        self._setpoint_written = False
        self._was_turning = False
        self.description = self._describe()

    def _describe(self) -> Description:
        readings = [*readings_of(0, 0), "fault", *self._cells]
        commands = ["start", "stop", "coast", "quick_stop", "reset"]
        commands += ["read_parameter", "write_parameter"]
        lacks = {"jog": "The 890's command word has no jog bit."}
        setpoint = self._cells.get(_SETPOINT)
        if setpoint:
            commands.append("set_frequency")
        else:
            lacks["set_frequency"] = f"Add points.{_SETPOINT} to the config."
        if self._signed:
            readings.append("direction")
        if _SETPOINT in self._signed:
            readings.append("direction_setpoint")
        if self._settings.negative_setpoint_reverses:
            commands.append("set_direction")
        else:
            lacks["reverse"] = (
                "The 890's command word has no reverse bit. If a negative setpoint reverses this "
                "drive, set negative_setpoint_reverses = true."
            )
        words = COMMS_STATUS.register - COMMS_COMMAND.register + 1
        counts = (words, *(block.count for block in blocks_of(self._points.cells.items())))
        reads = tuple(map(modbus_read, counts))
        return Description(
            manufacturer="Parker Hannifin",
            model="Parker 890",
            readings=tuple(dict.fromkeys(readings)),
            commands=tuple(commands),
            parameters=self._catalogue.listed,
            catalogue=self._catalogue.backup,
            reversible=self._settings.negative_setpoint_reverses,
            frequency_step=max(0.01, setpoint.step if setpoint else 0),
            lacks=lacks,
            poll_size=PollSize(usual=reads, every_round=reads),
        )

    def assume_direction(self, direction: Direction) -> None:
        self._asked_direction = direction

    def take_over(self, old: object) -> None:
        """Its stop words are fixed, so there is nothing to copy."""

    async def identify(self) -> None:
        try:
            identity, firmware = await read_identity(self._link)
        except ModbusException as error:
            if error.code not in _EXCEPTIONS:
                raise
            raise self._not_a_parker(f"is refused ({error})") from error
        if identity != IDENTITY_890:
            raise self._not_a_parker(f"holds 0x{identity:04X}, not 0x{IDENTITY_890:04X}")
        self.description = replace(self.description, firmware=firmware)
        await self._points.check_points()
        self._setpoint_written = False

    def _not_a_parker(self, finding: str) -> Rejected:
        return Rejected(
            f"address {self._settings.address} answers, but not as a Parker 890: "
            f"register {IDENTITY} {finding}. Check the family and the address"
        )

    async def poll(self) -> dict[str, Value]:
        values = await self._read_values()
        if self._was_turning and values["state"] is State.RUNNING and values["frequency"] == 0:
            # It may have tripped between the read of its status and that of its points.
            values = await self._read_values()
        self._was_turning = bool(values.get("frequency"))
        warnings, reads_back = self._order.warnings, _SETPOINT not in self._points.refused
        known = self.description
        readings = known.readings
        if "warning" in self._cells:  # if it is refused, None would say that there is no warning
            others = tuple(name for name in readings if name != "warning")
            readings = others if "warning" in self._points.refused else (*others, "warning")
        if (known.warnings, known.setpoint_reads_back, known.readings) != (
            warnings,
            reads_back,
            readings,
        ):
            self.description = replace(
                known,
                readings=readings,
                warnings=warnings,
                setpoint_reads_back=reads_back,
                setpoint_garbled=self._order.setpoint_garbled,
            )
        return values

    async def _read_values(self) -> dict[str, Value]:
        # The status goes first, so that a trip's code is never older than the trip.
        values = dict(_readings_of(*await self._sequencer.read()))
        points = await self._points.read()
        values.update(points)
        values["fault"] = self._fault(points) if values["state"] is State.FAULTED else None
        for name in self._whole:
            number = points[name]
            values[name] = round(number) if number is not None and math.isfinite(number) else None
        if "warning" in self._whole:
            code = values["warning"]
            warns = self._catalogue.tables.warnings.warning
            values["warning"] = warns(code) if code and isinstance(code, int) else None
        if _SETPOINT in self._signed:
            values["direction_setpoint"] = self._setpoint_direction(points[_SETPOINT])
        if "direction" in points:
            flag = points["direction"]
            values["direction"] = None if flag is None else _direction(-abs(flag))
        elif self._signed:
            values["direction"] = self._motor_direction(points)
        if _SETPOINT in self._signed and _SETPOINT in self._points.refused:
            # The setpoint can't be read, so only the motor shows which direction an earlier master
            # asked for.
            turning = values["direction"]
            if (
                isinstance(turning, Direction)
                and points.get("frequency")
                and not self._setpoint_written
            ):
                self._asked_direction = turning
            values["direction_setpoint"] = self._asked_direction
        for name in self._signed:
            if (value := points[name]) is not None:
                values[name] = abs(value)
        return values

    def _fault(self, points: Mapping[str, float | None]) -> Fault:
        number = points.get("fault")
        code = round(number) if number and math.isfinite(number) else None
        return self._catalogue.tables.trips.fault(code, self._settings.faults)

    def _setpoint_direction(self, setpoint: float | None) -> Direction | None:
        if setpoint == 0:
            return self._asked_direction
        if direction := _direction(setpoint):
            self._asked_direction = direction
        return direction

    def _motor_direction(self, points: Mapping[str, float | None]) -> Direction | None:
        at_rest = None
        for name in self._signed:
            if direction := _direction(points[name]):
                if points[name]:
                    return direction
                at_rest = self._asked_direction
        return at_rest

    async def command(self, action: Action) -> None:
        with _explaining_exceptions():
            match action:
                case Run():
                    await self._sequencer.run()
                case Stop(mode):
                    await self._sequencer.stop(mode)
                case Withdraw():
                    await self._sequencer.withdraw()
                case Reset():
                    await self._sequencer.reset()
                case Steer():
                    await self._steer(action, self._cells[_SETPOINT])
                case _:
                    raise Refusal(Reason.UNSUPPORTED, f"The 890 has no {action.name} command.")

    async def _steer(self, steer: Steer, cell: Cell) -> None:
        frequency, direction = steer.frequency, steer.direction
        await self._check_order(cell)
        if _SETPOINT in self._points.refused:
            if frequency is None:
                message = "Its setpoint can't be read. Ask for the direction with a frequency."
                raise Refusal(Reason.NOT_READY, message)
            direction = direction or self._asked_direction
        elif frequency is None or (direction is None and _SETPOINT in self._signed):
            current = await self._read(cell)
            frequency = abs(current) if frequency is None else frequency
            direction = direction or self._setpoint_direction(current)
        data = _encoded(cell, -frequency if direction is Direction.REVERSE else frequency)
        self._order.writing_setpoint(cell.type)
        await self._link.write(cell.first, data)
        self._asked_direction, self._setpoint_written = direction or self._asked_direction, True

    async def _check_order(self, cell: Cell) -> None:
        if cell.type.width > 1 and self._order.in_doubt:
            await self._points.prove_order()
            self._order.require()

    def parameter(self, name: str) -> ParkerParameter:
        return self._catalogue.find(name)

    def locate_signal(self, given: SignalSettings) -> ParkerParameter:
        assert isinstance(given, ParkerSignal)
        return self._catalogue.for_signal(given)

    async def read_parameter(self, parameter: ParkerParameter) -> Number:
        cell = parameter.cell
        with _explaining_exceptions():
            data = await self._link.read(cell.first, cell.type.width)
        if parameter in self._catalogue.listed:  # for any other, the type is only a client's guess
            self._order.decode(parameter.name, cell.first, cell.encoding, data)
        value = cell.decode(data, cell.first)
        if cell.type.width > 1 and self._order.hides(value):
            self._order.require()
        return parameter.type(value)

    async def write_parameter(
        self, parameter: ParkerParameter, value: Number, persist: bool
    ) -> None:
        with _explaining_exceptions():
            await self._check_order(parameter.cell)
            await self._link.write(parameter.cell.first, _encoded(parameter.cell, value))

    async def _read(self, cell: Cell) -> int | float:
        return cell.decode(await self._link.read(cell.first, cell.type.width), cell.first)


def _direction(signed: float | None) -> Direction | None:
    if signed is None or not math.isfinite(signed):
        return None
    return Direction.REVERSE if signed < 0 else Direction.FORWARD


def _encoded(cell: Cell, value: float) -> bytes:
    try:
        return cell.encode(value or 0)  # -0.0 would go out with its sign bit set
    except ValueError as error:
        raise Refusal(Reason.OUT_OF_RANGE, f"{error}.") from None


async def read_identity(link: ModbusLink) -> tuple[int, str]:
    """The identity register, and the firmware version that follows it."""
    identity, firmware = struct.unpack(">HH", await link.read(IDENTITY - 1, 2))
    return identity, firmware_text(firmware)


async def recognise(link: ModbusLink) -> Sighting | None:
    try:
        identity, firmware = await read_identity(link)
    except ModbusException:
        return None
    if identity != IDENTITY_890:
        return None
    evidence = f"register {IDENTITY} holds 0x{identity:04X}, firmware {firmware}"
    return Sighting(certain=True, evidence=evidence)
