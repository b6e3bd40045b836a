"""A whole bridge with one simulated drive, on the virtual loop."""

from pathlib import Path

from bridge.plugin.testing.bench import PORT, Bench
from bridge.sim.modbus import ModbusLine
from bridge.sim.parker890 import Parker890
from bridge.sim.parker890.points import Point

_CONFIG = f"""
[bridge]
name = "plant1"
state_dir = "state"

[buses.line1]
type = "modbus-tcp"
host = "line.invalid"
port = {PORT}

[drives.pump1]
family = "parker-890"
bus = "line1"
address = 1
area = "north/a"
control = "keep-running"
max_starts_per_hour = 60
supervision = {{ timeout = "1h", action = "stop" }}
points.frequency = {{ register = 1, type = "float32" }}
points.frequency_setpoint = {{ register = 5, type = "float32" }}
signals.level = {{ register = 201, type = "float32", writable = true, minimum = 0, maximum = 9 }}
"""


def plant_in(folder: Path) -> Bench:
    """Call it on the virtual loop."""
    bench = Bench(folder, _CONFIG)
    bench.sim = Parker890(parameters=[Point("float32", 201)], clock=bench.loop.time)
    bench.loop.servers[PORT] = ModbusLine({1: bench.sim}).tcp_protocol
    return bench
