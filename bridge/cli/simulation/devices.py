"""Which simulator serves which family, and how a drive's config sets it up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, cast

from bridge.adapters.hd2.settings import Hd2Settings
from bridge.adapters.parker890.settings import TYPES, ParkerSettings
from bridge.adapters.parker890.settings import Point as ConfiguredPoint
from bridge.adapters.profidrive.settings import ProfidriveSettings
from bridge.adapters.profiles.compiled import CompiledProfile
from bridge.adapters.profiles.format import ProfileSignal
from bridge.adapters.profiles.layout import address_of
from bridge.adapters.profiles.loading import LIBRARY, load_profile, profile_files
from bridge.adapters.profiles.settings import ProfileSettings
from bridge.adapters.toshiba.pbdp110.settings import Pbdp110Settings
from bridge.adapters.toshiba.tospbdp001 import Tospbdp001Settings
from bridge.buses.contract import BusSettings
from bridge.buses.points import DataType
from bridge.buses.profibus.station_settings import StationSettings
from bridge.buses.settings import SerialSettings
from bridge.cli.simulation.profile_drive import SimulatedProfile
from bridge.model.drive_settings import DriveSettings
from bridge.sim import makes
from bridge.sim.ethernet_ip import AcDrive, EthernetIpLine, PowerFlex525
from bridge.sim.hd2 import Hd2
from bridge.sim.modbus import ModbusLine
from bridge.sim.modbus_drive import ModbusDrive
from bridge.sim.parker890 import Parker890, Point
from bridge.sim.parker890.points import PointType, WordOrder
from bridge.sim.profibus import Device, DpLine, DpSlave
from bridge.sim.profidrive import Profidrive
from bridge.sim.s7 import Cpu
from bridge.sim.toshiba import Inverter, Pbdp110, ToshibaLine, Tospbdp001

# The shortest round trip behind a TOSPBDP001. With the default reply time added, it is the longest.
_SUBNET_SECONDS = 0.030


class Cabinet(Protocol):
    """What someone standing at any drive can do."""

    default_trip: int  # the make's code for an overcurrent

    @property
    def frequency(self) -> float: ...
    def trip(self, code: int) -> None: ...
    def warn(self, number: int, /) -> None: ...
    def keypad_reset(self) -> None: ...
    def keypad_start(self) -> None: ...
    def keypad_stop(self) -> None: ...
    def set_remote(self, remote: bool) -> None: ...
    def power_off(self) -> None: ...
    def power_on(self) -> None: ...
    def run_at(self, hz: float) -> None: ...


class Cable(Protocol):
    silent: bool


@dataclass(frozen=True, slots=True)
class SimulatedDrive:
    device: Cabinet
    cable: Cable  # on PROFIBUS, the cable of its whole station
    station: DpSlave | None = None
    plc: Cpu | None = None


@dataclass(frozen=True, slots=True)
class Pace:
    """How long a serial line takes."""

    reply_time: float | None  # seconds; None for a line that takes no time at all
    real_wire: bool = False  # a real wire adds its own delay, so none is simulated


AT_ONCE = Pace(None)

Drives = dict[str, SimulatedDrive]
_Station = tuple[Device, Mapping[str, Cabinet]]


def modbus_line(
    bus: BusSettings, wanted: Mapping[str, DriveSettings], pace: Pace = AT_ONCE
) -> tuple[ModbusLine, Drives]:
    line, drives = ModbusLine({}, echo=_echoes(bus), **_wire_time(bus, pace)), {}
    for name, settings in wanted.items():
        # The simulated line takes address 0 as a broadcast.
        if settings.address and (device := _modbus_drive(settings)):
            line.devices[settings.address] = device
            drives[name] = SimulatedDrive(device, line.faults[settings.address])
    return line, drives


def ethernet_ip_line(
    bus: BusSettings, wanted: Mapping[str, DriveSettings], pace: Pace = AT_ONCE
) -> tuple[EthernetIpLine, Drives]:
    ((name, settings),) = wanted.items()  # the host is the drive
    kinds = {"cip-ac-drive": AcDrive, "powerflex-525-enip": PowerFlex525}
    lineage = settings.lineage if isinstance(settings, ProfileSettings) else ()
    kind = next((kinds[family] for family in lineage if family in kinds), None)
    line = EthernetIpLine(kind(**_ratings(settings)) if kind else None)
    return line, {name: SimulatedDrive(line.device, line.faults)} if line.device else {}


def toshiba_line(
    bus: BusSettings, wanted: Mapping[str, DriveSettings], pace: Pace = AT_ONCE
) -> tuple[ToshibaLine, Drives]:
    line, drives = ToshibaLine({}, echo=_echoes(bus), **_wire_time(bus, pace)), {}
    for name, settings in wanted.items():
        inverter = Inverter(parameters={0x0802: settings.address}, **_ratings(settings))
        line.inverters[settings.address] = inverter
        drives[name] = SimulatedDrive(inverter, line.faults[settings.address])
    return line, drives


def profibus_line(
    bus: BusSettings, wanted: Mapping[str, DriveSettings], pace: Pace = AT_ONCE
) -> tuple[DpLine, Drives]:
    """The reply time does not apply to DP slaves: their master sets it, in bit times."""
    makers = dict(_STATIONS)
    makers[Tospbdp001Settings] = partial(_tospbdp001, pace=pace)
    stations: dict[int, _Station] = {}
    for address in dict.fromkeys(settings.address for settings in wanted.values()):
        behind = {name: each for name, each in wanted.items() if each.address == address}
        if make := makers.get(type(next(iter(behind.values())))):
            stations[address] = make(behind)
    slaves = {address: DpSlave(device) for address, (device, _) in stations.items()}
    line = DpLine(slaves, echo=_echoes(bus), baud=_wire_time(bus, pace).get("baud"))
    return line, {
        name: SimulatedDrive(cabinet, line.faults[address], slaves[address])
        for address, (_, cabinets) in stations.items()
        for name, cabinet in cabinets.items()
    }


def _echoes(bus: BusSettings) -> bool:
    return isinstance(bus, SerialSettings) and bus.echo


def _wire_time(bus: BusSettings, pace: Pace) -> dict[str, Any]:
    if pace.reply_time is None or not isinstance(bus, SerialSettings):
        return {}
    bits = round(bus.form.character_seconds * bus.baud)
    baud = None if pace.real_wire else bus.baud
    return {"baud": baud, "character_bits": bits, "reply_delay": pace.reply_time}


def _ratings(settings: DriveSettings) -> dict[str, Any]:
    return {
        "rated_current": settings.rated_current or 12.5,
        "max_frequency": settings.max_frequency or 60.0,
    }


def _ident(behind: Mapping[str, StationSettings]) -> dict[str, Any]:
    """Some manuals give no ident number, so the simulator takes the one in the config."""
    idents = [each.identity.ident for each in behind.values() if each.identity.ident is not None]
    return {"ident": idents[0]} if idents else {}


def _modbus_drive(settings: DriveSettings) -> Parker890 | ModbusDrive | None:
    if isinstance(settings, ParkerSettings):
        return _parker(settings)
    if not isinstance(settings, ProfileSettings):
        return None
    compiled, layout = settings.compiled, settings.compiled.layout
    if family := _make_of(settings):
        drive = makes.make(family, **_ratings(settings))
    else:
        drive = SimulatedProfile(compiled, constants=settings.constants, **_ratings(settings))
    for given in settings.own_signals.values():
        assert isinstance(given, ProfileSignal)
        if (address := address_of(given)) is None:
            continue
        point = layout.points.parse(address, DataType(given.type or "uint16"))
        if isinstance(drive, SimulatedProfile):
            drive.add_point(point)
        elif given.coil is None:
            drive.set_up_for(point.offset // 2)
            drive.add_words(point.offset // 2, [0] * point.type.width, inputs=given.input)
    return drive


def _make_of(settings: ProfileSettings) -> str | None:
    """The make whose own simulator fits: the profile is its, or moves none of its addresses."""
    library = profile_files(LIBRARY)
    for name in settings.lineage:
        if name in makes.families():
            original: Any = load_profile(library[name]).settings
            fits = _addresses(settings.family_compiled) <= _addresses(original.family_compiled)
            return name if fits else None
        if name in library:
            break
    return None


def _addresses(compiled: CompiledProfile) -> set[object]:
    """Those without which a drive can't be watched or run."""
    profile, layout = compiled.profile, compiled.layout
    places = (*profile.words.values(), profile.readings["frequency"])
    return {*layout.commanded, *(layout.variable(place).point for place in places)}


def _point(given: ConfiguredPoint) -> Point:
    return Point(cast(PointType, str(TYPES[given.type])), given.place, scale=given.scale)


def _parker(settings: ParkerSettings) -> Parker890:
    points: dict[str, Point] = {}
    taken = set()
    for name, given in settings.points.items():
        # Two readings may share a register, and the drive then holds the first of them.
        if given.place not in taken and name != "direction":
            points[name] = _point(given)
            taken.add(given.place)
    others = [*settings.points.values(), *settings.parameters.values()]
    parameters = {p.place: _point(p) for p in others if p.place not in taken}
    for signal in settings.signals.values():
        point = Point(cast(PointType, signal.stored or "uint16"), signal.place or 1)
        used = {r for each in (*points.values(), *parameters.values()) for r in each.registers}
        if signal.place and used.isdisjoint(point.registers):
            parameters[signal.place] = point
    return Parker890(
        word_order=cast(WordOrder, str(settings.word_order)),
        points=points,
        parameters=parameters.values(),
        **_ratings(settings),
    )


def _pbdp110(behind: Mapping[str, Pbdp110Settings]) -> _Station:
    inverters = {name: Inverter(**_ratings(each)) for name, each in behind.items()}
    on = {each.channel: inverters[name] for name, each in behind.items()}
    first = next(iter(behind.values()))
    # The unit takes its power from channel A's drive, so there always is one.
    unit = Pbdp110(
        on.get("a") or Inverter(),
        on.get("b"),
        compact=first.compact,
        action_shift=first.action_bit,
        **_ident(behind),
    )
    return unit, inverters


def _tospbdp001(behind: Mapping[str, Tospbdp001Settings], pace: Pace) -> _Station:
    inverters = {name: Inverter(**_ratings(each)) for name, each in behind.items()}
    numbered = {each.inverter: inverters[name] for name, each in behind.items()}
    offset = max(each.data_offset or 7 for each in behind.values())
    if pace.reply_time is None:
        return Tospbdp001(numbered, data_offset=offset), inverters
    round_trips = dict.fromkeys(numbered, _SUBNET_SECONDS + pace.reply_time)
    return Tospbdp001(numbered, round_trips=round_trips, data_offset=offset), inverters


def _hd2(behind: Mapping[str, Hd2Settings]) -> _Station:
    ((name, settings),) = behind.items()
    words = {"inputs": settings.inputs, "outputs": settings.outputs}
    given: dict[str, Any] = {key: value for key, value in words.items() if value is not None}
    drive = Hd2(address=settings.address, **given, **_ratings(settings), **_ident(behind))
    return drive, {name: drive}


def _profidrive(behind: Mapping[str, ProfidriveSettings]) -> _Station:
    ((name, settings),) = behind.items()
    ratings = _ratings(settings)
    rated = {"current": ratings["rated_current"], "voltage": 400.0}
    actuals = {}
    for reading, given in settings.inputs.items():
        measured = reading.removesuffix("_percent")
        share = 1 if measured == reading else rated[measured] / 100
        actuals[given.word] = measured, given.per_count * share
    drive = Profidrive(
        address=settings.address,
        config=settings.identity.for_ident(settings.identity.ident).config or b"\xf3\xf1",
        actuals=actuals,
        parameters={2000: settings.reference_frequency or 50.0},
        **ratings,
        **_ident(behind),
    )
    return drive, {name: drive}


_STATIONS: Mapping[type, Callable[[Any], _Station]] = {
    Pbdp110Settings: _pbdp110,
    Hd2Settings: _hd2,
    ProfidriveSettings: _profidrive,
}
