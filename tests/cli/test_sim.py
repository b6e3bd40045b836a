"""`drivebridge sim` takes as long as the wires of its config would."""

import asyncio
import os
import socket
import time

import pytest

from bridge.cli.arguments import parser
from bridge.cli.sections import read_config
from bridge.cli.simulation import SIMULATORS, simulate
from bridge.cli.simulation.devices import Pace, modbus_line, profibus_line, toshiba_line
from bridge.host.api import CannotRun
from bridge.host.plugins import BUS_TYPES
from bridge.sim import makes
from tests.support import fake_bus
from tests.support.programs import started
from tests.support.rig import table
from tests.support.virtual import virtual
from tests.support.waiting import free_port, until

# The line's maker, the family, a request, and the length of its reply.
LINES = {
    "modbus-rtu": (modbus_line, "danfoss-fc", "01 03 3f 01 00 01 d9 de", 7),
    "toshiba-serial": (toshiba_line, "toshiba-serial", "2f 01 52 fe 00 80", 8),
    "profibus-dp": (profibus_line, "imo-hd2", "10 01 02 49 4c 16", 6),
}


def write_config(folder, kind, bus, **drive):
    drive = {"family": LINES[kind][1], "bus": "line1", "address": 1} | drive
    bus = {"type": kind, "port": "line1.pty", "baud": 9600} | bus
    (path := folder / "plant.toml").write_text(table("buses.line1", bus) + table("drives.d", drive))
    return path


def line_of(path, pace):
    config = read_config(path)
    bus = config.buses["line1"]
    return LINES[bus.type][0](bus, {"d": config.drives["d"].settings}, pace)[0]


class Heard(asyncio.Protocol):
    data, at = b"", None

    def data_received(self, data):
        self.data, self.at = self.data + data, asyncio.get_running_loop().time()


@pytest.mark.parametrize(
    ("kind", "bus", "pace", "bits", "seconds"),
    [
        ("modbus-rtu", {}, Pace(0.01), (8 + 3.5 + 7) * 11, 0.01),
        ("modbus-rtu", {"parity": "none", "stop_bits": 1}, Pace(0.01), (8 + 3.5 + 7) * 10, 0.01),
        ("modbus-rtu", {"stop_bits": 2}, Pace(0.03), (8 + 3.5 + 7) * 12, 0.03),
        ("modbus-rtu", {}, Pace(0.01, real_wire=True), 0, 0.01),
        ("modbus-rtu", {}, Pace(None), 0, 0),
        ("toshiba-serial", {}, Pace(0.01), 6 * 11 + 8 * 12, 0.01),
        ("toshiba-serial", {"parity": "none"}, Pace(0.01), 6 * 10 + 8 * 11, 0.01),
        ("toshiba-serial", {}, Pace(None), 0, 0),
        ("profibus-dp", {}, Pace(0.01), 6 * 11 + 11 + 6 * 11, 0),
        ("profibus-dp", {}, Pace(None), 0, 0),
    ],
)
@virtual
async def test_a_request_takes_its_bits_and_the_reply_time(
    tmp_path, kind, bus, pace, bits, seconds
):
    line, loop = line_of(write_config(tmp_path, kind, bus), pace), asyncio.get_running_loop()
    *_, request, length = LINES[kind]
    loop.latency, loop.servers[1] = 0, getattr(line, "rtu_protocol", None) or line.protocol
    transport, heard = await loop.create_connection(Heard, "line.invalid", 1)
    began = loop.time()
    transport.write(bytes.fromhex(request))
    await until(lambda: len(heard.data) == length)
    assert heard.at - began == pytest.approx(bits / 9600 + seconds, abs=1e-5)


@pytest.mark.parametrize(("reply_time", "round_trip"), [(0.01, 0.04), (0.05, 0.08)])
def test_an_inverter_behind_a_tospbdp001_takes_the_reply_time_too(tmp_path, reply_time, round_trip):
    path = write_config(tmp_path, "profibus-dp", {}, family="toshiba-tospbdp001", inverter=7)
    gateway = line_of(path, Pace(reply_time)).slaves[1].device
    began = gateway._timeline.clock()
    gateway._timeline.clock = lambda: began
    gateway.write_outputs(bytes.fromhex("00 00 01 07 47 fe 00 00 00 00"))
    for after, answered in ((round_trip - 0.001, False), (round_trip + 0.001, True)):
        gateway._timeline.clock = lambda after=after: began + after
        assert (gateway.read_inputs()[2:4] == b"\x07G") is answered


@pytest.mark.skipif(os.name == "nt", reason="needs SIGTERM")
@pytest.mark.parametrize(("flags", "least"), [([], 0.68), (["--reply-time", "0.5s"], 1.17)])
async def test_the_command_keeps_wire_time_unasked(tmp_path, flags, least):
    port = free_port()
    path = write_config(tmp_path, "modbus-rtu", {"port": f"socket://127.0.0.1:{port}", "baud": 300})
    with started(tmp_path, "sim", path, *flags) as sim:
        await sim.says("Ctrl-C ends")
        with socket.create_connection(("127.0.0.1", port), timeout=30) as master:
            began = time.monotonic()
            master.sendall(bytes.fromhex(LINES["modbus-rtu"][2]))
            assert master.recv(7)[:3] == b"\x01\x03\x02"
            assert time.monotonic() - began >= least


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--reply-time", "10"], "a number and its unit"),
        (["--reply-time", "1min"], "Use 0ms to 10s"),
        (["--reply-time", "5ms", "--no-wire-time"], "not allowed with"),
    ],
)
def test_a_bad_reply_time_is_refused_with_its_fix(flags, complaint, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args(["sim", "plant.toml", *flags])
    assert complaint in capsys.readouterr().err


def test_each_built_in_bus_type_has_a_simulator():
    built_in = [n for n, point in BUS_TYPES.installed.items() if point.value.startswith("bridge.")]
    assert set(built_in) <= set(SIMULATORS.working())


async def test_a_bus_type_without_a_simulator_is_named_and_the_others_run(tmp_path, monkeypatch):
    fake_bus.install_buses(monkeypatch)
    path = write_config(tmp_path, "modbus-rtu", {"port": f"socket://127.0.0.1:{free_port()}"})
    path.write_text(path.read_text() + fake_bus.config_text("blocks", fan1="DB1"))
    async with simulate(read_config(path)) as simulation:
        assert list(simulation.drives) == ["d"]
        assert simulation.places[-1] == (
            'There is no simulator for the bus type "blocks", so bus "plc" (fan1) is not simulated.'
        )
    path.write_text(fake_bus.config_text("blocks", fan1="DB1"))
    with pytest.raises(CannotRun, match=r'type "blocks".* can be simulated: .*modbus-rtu, '):
        async with simulate(read_config(path)):
            pass


@pytest.mark.parametrize("family", sorted(makes.families()))
def test_each_make_gets_the_register_of_a_signal(tmp_path, family):
    signals = {"level": {"register": 431000 if family.startswith("abb") else 49000}}
    path = write_config(tmp_path, "modbus-rtu", {}, family=family, signals=signals)
    assert len(line_of(path, Pace(None)).devices[1].extra) == 1
