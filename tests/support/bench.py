"""The real host and simulated drives on the virtual loop, with a record of what the host said."""

import shutil

from bridge.model.audit import AuditQuery
from bridge.plugin.testing import bench
from bridge.sim.modbus import ModbusLine
from bridge.sim.parker890 import Parker890
from tests.support.rig import config_text

PORT = bench.PORT
RTU = {"type": "modbus-rtu", "port": f"socket://line.invalid:{PORT}"}
TCP = {"type": "modbus-tcp", "host": "line.invalid", "port": PORT, "timeout": "200ms"}

COMMAND_WORD = 7091


async def audit_entries(plant, drive, most):
    """The latest lines of the audit log, newest first."""
    return (await plant.search_audit(AuditQuery(drive), most)).entries


class Bench(bench.Bench):
    def __init__(self, folder, text):
        super().__init__(folder, text)
        self.plant = None
        self.events = []
        self.comings = []
        self.snapshots = []  # (drive's name, snapshot), at each change

    async def start(self):
        await super().start()
        self.plant.listen(self)

    async def kill(self):
        """As by SIGKILL: nothing more reaches the line or the state folder."""
        servers, self.loop.servers = self.loop.servers, {}
        for connection in self.loop.connections:
            connection.close()
        state = self.plant.state_dir
        shutil.copytree(state, state.with_name("frozen"))
        await self.stop()
        shutil.rmtree(state)
        state.with_name("frozen").rename(state)
        self.loop.servers = servers

    def kinds(self):
        return [event.kind for event in self.events]

    def readings_changed(self, drive, names):
        self.snapshots.append((drive.name, drive.snapshot))

    def event(self, drive, event):
        self.events.append(event)

    def drive_added(self, drive):
        self.comings.append(("added", drive.name))

    def drive_removed(self, drive):
        self.comings.append(("removed", drive.name))

    def description_changed(self, drive):
        pass

    def parameter_read(self, drive, name):
        pass


class ParkerBench(Bench):
    """pump1 has the keys given; `others` maps more names to theirs."""

    def __init__(self, folder, bus=RTU, others=None, sim=None, line=None, **keys):
        drives = {"pump1": keys} | (others or {})
        drives = {name: {"poll": "100ms"} | given for name, given in drives.items()}
        super().__init__(folder, config_text(bus, drives))
        self.sims = {name: Parker890(clock=self.loop.time, **(sim or {})) for name in drives}
        self.sim = self.sims["pump1"]
        rtu = bus["type"] == "modbus-rtu"
        line = {"baud": 19200 if rtu else None} | (line or {})
        self.line = ModbusLine(dict(enumerate(self.sims.values(), start=1)), **line)
        self.faults = self.line.faults[1]
        self.loop.servers[PORT] = self.line.rtu_protocol if rtu else self.line.tcp_protocol

    def words(self):
        """What was written to pump1's command word."""
        return [words[0] for register, words in self.sim.writes if register == COMMAND_WORD]

    def intercept(self, hook, name="pump1"):
        """`hook(pdu, handle)` answers in the drive's place."""
        handle = self.sims[name].handle
        self.sims[name].handle = lambda pdu: hook(pdu, handle)


def outcome(result):
    return result.status, result.reason
