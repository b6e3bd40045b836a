"""A simulated drive of every built-in family on each of its bus types, and the config for them."""

import asyncio
import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.soak.clients.common import HOST, SIGNAL
from benchmarks.soak.quirks import keys_for, quirks_of
from benchmarks.soak.valve import Valve, free_register
from bridge.cli.simulation.devices import (
    Pace,
    ethernet_ip_line,
    modbus_line,
    profibus_line,
    toshiba_line,
)
from bridge.cli.simulation.plc_program import line_with_plc
from bridge.cli.simulation.s7 import plc_line
from bridge.host.config import Config
from bridge.host.plugins import FAMILIES
from bridge.plugin.testing.bench import table
from bridge.sim.modbus import ModbusLine
from bridge.sim.modbus.plc import Plc as ModbusPlc
from bridge.sim.parker890 import DEFAULT_POINTS
from bridge.sim.ports import serve_pty, serve_tcp
from bridge.sim.profibus import DpGateway, Plc, Slot
from bridge.sim.s7 import S7Connection

GATEWAY, TAP = "profibus-gateway", "profibus-tap"
MODBUS_TAP, S7 = "modbus-tap", "s7"
ETHERNET_IP = "ethernet-ip"  # a bus is one drive, which has no address
_BUS_TYPES = {
    "cip": (ETHERNET_IP,),
    "modbus": ("modbus-rtu", "modbus-tcp", MODBUS_TAP),
    "profibus": ("profibus-dp", GATEWAY, TAP),
    "s7": (S7,),
    "toshiba": ("toshiba-serial",),
}
_PER_LINE = 4
_TAPPED_LINES = 2  # of Modbus, where every profile is read by the same code
_FIRST_ADDRESS = 3
# Slow cycles and long timeouts, so that a run is light and outlasts a busy machine.
_CYCLE = 0.1
_PACE = Pace(reply_time=0.005)
_BUS_KEYS: dict[str, dict[str, Any]] = {
    "profibus-dp": {"baud": 187500, "timeout": "250ms", "cycle": "100ms"},
    GATEWAY: {"cycle": "100ms", "hold": "250ms", "live_list": {"register": 1000}},
    TAP: {"baud": 187500, "timeout": "2s"},
}
_DRIVE = {"control": "keep-running", "write_parameters": True, "max_frequency": 50}
_FAMILY_KEYS: dict[str, dict[str, Any]] = {
    "siemens-g120": {"constants": {"poles": 4}},
    "parker-890": {
        "negative_setpoint_reverses": True,
        "points": {n: {"register": p.register, "type": p.type} for n, p in DEFAULT_POINTS.items()},
    },
    "toshiba-tospbdp001": {"inverter": 11},
    "imo-hd2": {
        "inputs": ["frequency", "frequency_setpoint", "current", "fault"],
        "outputs": ["frequency_setpoint"],
    },
    "profidrive": {"telegram": "ppo1", "reference_frequency": 50},
    "profidrive-s7": {
        "address": "IW256",
        "command_block": "DB20",
        "telegram": 352,
        "reference_frequency": 50,
        "write_parameters": None,
    },
}
_IMAGE_BYTES = {  # in and out
    "icc-pbdp-110": (24, 16),
    "toshiba-tospbdp001": (8, 10),
    "imo-hd2": (32, 32),
    "profidrive": (12, 12),
}
_TAPPED_READS = ("0B47FD010000", "0B47FD000000", "0B47FC900000")  # status, frequency and trip


@dataclass
class Line:
    name: str
    type: str
    wire: Any
    gateway: DpGateway | None = None
    uplink: ModbusLine | None = None  # from the bridge to the gateway
    plc: ModbusPlc | None = None  # of a Modbus tap
    heard_at: float = -math.inf  # when the gateway last heard the bridge
    transport: asyncio.WriteTransport | None = None
    drives: list["Drive"] = field(default_factory=list)

    def noise(self, data: bytes) -> None:
        if self.plc:
            self.plc.put(data)
        elif self.type.startswith("profibus"):
            self.wire.noise(data)
        elif self.type != "modbus-tcp" and self.transport and not self.wire.cut:
            # The bridge may have hung up since.
            with contextlib.suppress(RuntimeError):
                self.transport.write(data)


@dataclass
class Drive:
    name: str
    line: Line
    sim: Any
    cable: Any
    watched: bool = False  # the bridge has no control of it
    station: Any = None  # on PROFIBUS
    valve: Valve | None = None
    known_as: str = ""  # to the clients, after a rename
    powered: bool = True
    local: bool = False

    @property
    def reachable(self) -> bool:
        line, cable = self.line, self.cable
        if line.gateway and line.uplink and (line.uplink.cut or not line.gateway.powered):
            return False
        if self.station and (self.station.static_diagnostics or self.station.refusal):
            return False
        if line.type == S7:
            cpu = line.wire
            return self.powered and cpu.running and not (cpu.cut or cpu.mute or cable.silent)
        return self.powered and not (line.wire.cut or cable.silent or cable.mute)


def built_in_families() -> list[str]:
    return sorted(
        name for name, entry in FAMILIES.installed.items() if entry.value.startswith("bridge.")
    )


def tables(families: list[str], free_port: Callable[[], int], *, quirks: bool) -> str:
    """The buses and drives of the config."""
    text = ""
    for protocol, types in _BUS_TYPES.items():
        speakers = [name for name in families if FAMILIES.load(name).protocol == protocol]
        most = 1 if ETHERNET_IP in types else _PER_LINE
        groups = [speakers[n : n + most] for n in range(0, len(speakers), most)]
        for kind, (number, group) in itertools.product(types, enumerate(groups, start=1)):
            if kind == MODBUS_TAP and number > _TAPPED_LINES:
                continue
            way = "heard" if kind == MODBUS_TAP else kind.split("-")[-1]
            bus = {"type": kind} | _BUS_KEYS.get(kind, {})
            bus |= keys_for(f"{way}{number}") if quirks else {}
            if kind in ("modbus-tcp", GATEWAY, S7, ETHERNET_IP):
                bus |= {"host": HOST, "port": free_port()}
            elif number % 2:
                bus["port"] = f"{way}{number}.pty"
            else:
                bus["port"] = f"socket://{HOST}:{free_port()}"
            if kind == GATEWAY:
                bus["stations"] = dict(_slots(group))
            text += table(f"buses.{way}{number}", bus)
            for address, family in enumerate(group, start=_FIRST_ADDRESS):
                keys = {"family": family, "bus": f"{way}{number}", "address": address}
                if kind == ETHERNET_IP:
                    del keys["address"]
                watched = kind in (TAP, MODBUS_TAP) or _only_watches(family)
                keys |= ({} if watched else _DRIVE) | _FAMILY_KEYS.get(family, {})
                first = address == _FIRST_ADDRESS and protocol == "modbus" and not watched
                if first and (free := free_register(family)):
                    signal = {"register": free[0], "writable": True, "storage": "ram"}
                    keys["signals"] = {SIGNAL: signal}
                text += table(f"drives.{family}_{way}", keys)
    if left_out := [name for name in families if f'family = "{name}"' not in text]:
        raise ValueError(f"the soak has no bus for {', '.join(left_out)}")
    return text


def _only_watches(family: str) -> bool:
    compiled = getattr(FAMILIES.load(family).settings, "family_compiled", None)
    return compiled is not None and compiled.profile.control is None


def _slots(families: list[str]) -> Iterator[tuple[str, dict[str, int]]]:
    for n, family in enumerate(families):
        inputs, outputs = _IMAGE_BYTES[family]
        slot = {"input_offset": 34 * n, "input_bytes": inputs}
        slot |= {"output_offset": 32 * n, "output_bytes": outputs}
        if family == "icc-pbdp-110":
            slot |= {"diagnostics_offset": 34 * n + inputs, "diagnostics_bytes": 2}
        yield str(_FIRST_ADDRESS + n), slot


async def serve(stack: contextlib.AsyncExitStack, config: Config, *, quirks: bool) -> list[Line]:
    lines = [await _line(stack, config, name) for name in config.buses]
    for line in lines:
        if isinstance(line.wire, ModbusLine):
            line.wire.in_order = True
        if quirks and isinstance(line.wire, ModbusLine):
            line.wire.quirks = quirks_of(line.name)
        for drive in line.drives:
            settings = config.drives[drive.name].settings
            if settings.signals and (free := free_register(settings.family)):
                line.wire.devices[settings.address] = drive.valve = Valve(drive.sim, free[1])
    return lines


async def _line(stack: contextlib.AsyncExitStack, config: Config, name: str) -> Line:
    bus: Any = config.buses[name]
    wanted: Any = {n: d.settings for n, d in config.drives.items() if d.settings.bus == name}
    make: Any = {"modbus": modbus_line, "profibus": profibus_line, "toshiba": toshiba_line}
    make |= {S7: plc_line, "ethernet": ethernet_ip_line}
    if bus.type == MODBUS_TAP:
        master, drives = line_with_plc(bus, wanted, _PACE)
        master.cycle = 5 * _CYCLE
        line = Line(name, bus.type, wire := master.line, plc=stack.enter_context(master))
    else:
        timed = [] if bus.type in (S7, ETHERNET_IP) else [_PACE]
        wire, drives = make[bus.type.split("-")[0]](bus, wanted, *timed)
        line = Line(name, bus.type, wire)
    line.drives = [
        Drive(n, line, each.device, each.cable, wanted[n].control == "off", each.station)
        for n, each in drives.items()
    ]
    if bus.type == S7:
        client = functools.partial(S7Connection, stack.enter_context(wire))
        await stack.enter_async_context(serve_tcp(client, bus.host, bus.port))
        return line
    if bus.type == GATEWAY:
        slots = {a: Slot(**s.model_dump(exclude_none=True)) for a, s in bus.stations.items()}
        line.gateway = stack.enter_context(DpGateway(wire, slots, cycle=_CYCLE, watchdog=10))
        line.uplink = ModbusLine({bus.unit: _Overheard(line, line.gateway)})
    if bus.type in ("modbus-tcp", GATEWAY):
        connect = (line.uplink or wire).tcp_protocol
        await stack.enter_async_context(serve_tcp(connect, bus.host, bus.port))
        return line
    end: Any = line.plc or wire
    connect = _noisy(line, end.rtu_protocol if bus.type == "modbus-rtu" else end.protocol)
    if server := bus.server:
        await stack.enter_async_context(serve_tcp(connect, server.host, server.port))
    else:
        await stack.enter_async_context(serve_pty(connect, Path(bus.port)))
    if bus.type == TAP:
        plc = stack.enter_context(Plc(wire, cycle=_CYCLE, watchdog=10))
        for each in wanted.values():
            if each.family == "toshiba-tospbdp001":
                stack.callback(asyncio.create_task(_ask_in_turn(plc, each.address)).cancel)
    return line


@dataclass
class _Overheard:
    line: Line
    gateway: DpGateway

    def handle(self, pdu: bytes) -> bytes | None:
        self.line.heard_at = time.monotonic()
        return self.gateway.handle(pdu)


def _noisy(line: Line, protocol: Callable[[], Any]) -> Callable[[], Any]:
    """Keeps the way to the bridge's end of the line, for `Line.noise`."""

    def connect() -> Any:
        connection = protocol()
        made = connection.connection_made

        def keep(transport: asyncio.WriteTransport) -> None:
            line.transport = transport
            made(transport)

        connection.connection_made = keep
        return connection

    return connect


async def _ask_in_turn(plc: Plc, address: int) -> None:
    """A tap sees only what the PLC's program asks of a TOSPBDP001."""
    for count, telegram in enumerate(itertools.cycle(_TAPPED_READS)):
        plc.outputs[address] = bytes([0, 0, count % 255 + 1, *bytes.fromhex(telegram), 0])
        await asyncio.sleep(3 * _CYCLE)
