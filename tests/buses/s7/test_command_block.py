"""Commands through a data block, and the function block that takes them in the PLC."""

import asyncio
import random
import re
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest

from bridge.model.commands import SetFrequency, Start, Stop
from bridge.sim.s7 import CommandProgram, Cpu, Place
from bridge.sim.s7.cpu import BLOCKS
from tests.support.kits.s7 import S7Bench
from tests.support.virtual import virtual
from tests.support.waiting import until

BLOCK = Place(BLOCKS, 20, 0)
SOURCE = (Path(__file__).parents[3] / "config/s7-commands.scl").read_text("utf-8")


@virtual
async def test_only_the_bridges_half_of_the_block_is_written(tmp_path):
    async with S7Bench(tmp_path) as bench:
        assert (await bench.ask(Start(frequency=20))).status == "done"
        assert (await bench.ask(Stop())).status == "done"
    written = {(*place, len(data)) for place, data in bench.cpu.writes}
    assert written == {(BLOCKS, 20, 12, 8), (BLOCKS, 20, 20, 2)}


@virtual
async def test_another_data_block_is_never_written(tmp_path):
    async with S7Bench(tmp_path) as bench:
        bench.axis.commands = None
        bench.cpu.put(BLOCK, bytes(range(1, 23)))
        for command in (Start(frequency=20), Stop()):
            assert (await bench.ask(command)).status != "done"
        await until(lambda: "is not a command block" in bench.reason())
        assert bench.cpu.get(BLOCK, 22) == bytes(range(1, 23))


@pytest.mark.parametrize("swapped", [True, False])
@virtual
async def test_no_motor_starts_through_the_block_of_another(tmp_path, swapped):
    bench = S7Bench(tmp_path, others={"fan1": {"address": "IW300", "command_block": "DB21"}})
    pump, fan = bench.axes.values()
    if swapped:
        pump.commands, fan.commands = fan.commands, pump.commands
    async with bench:
        # At once, so that each could take the other's OFF2 for its own.
        results = await asyncio.gather(*(bench.ask(Start(frequency=20), n) for n in bench.axes))
        results.append(await bench.ask(Start(frequency=20)))
        await asyncio.sleep(5)
        assert {each.status for each in results} == {"failed" if swapped else "done"}
        assert ("may be another motor's" in results[0].message) is swapped
        assert [axis.drive.starts for axis in (pump, fan)] == [not swapped] * 2


@pytest.mark.parametrize("prove_block", [True, False])
@virtual
async def test_off2_is_sent_once_and_never_to_a_turning_motor(tmp_path, prove_block):
    def off2s():
        return sum(place.byte == 12 and not data[1] & 2 for place, data in bench.cpu.writes)

    async with S7Bench(tmp_path, prove_block=prove_block) as bench:
        for command in (Start(frequency=20), Stop(), Start(frequency=50)):
            assert (await bench.ask(command)).status == "done"
        await asyncio.sleep(20)
        await bench.restart()
        await bench.online()
        bench.ask(Stop())
        await until(lambda: bench.values()["run_request"] is False)
        assert bench.values()["state"] == "running"
        result = await bench.ask(Start())
        assert ("only at rest" in result.message) is prove_block
        assert off2s() == prove_block


@virtual
async def test_a_drive_that_the_program_keeps_takes_no_command(tmp_path):
    bench = S7Bench(tmp_path)
    bench.axis.commands.offered, bench.axis.own_setpoint = False, 0x2000
    async with bench:
        await bench.reaches("running")
        assert bench.values()["remote"] is False
        for command in (SetFrequency(10), Stop()):
            assert (await bench.ask(command)).status != "done"
        assert (bench.sim.motor.driven, list(bench.cpu.writes)) == (True, [])
        bench.axis.commands.offered = True  # the stop is still owed
        await until(lambda: not bench.sim.motor.driven)


@pytest.mark.parametrize("pause", ["stop", "skipped"])
@virtual
async def test_a_start_that_the_program_missed_is_not_taken_later(tmp_path, pause):
    async with S7Bench(tmp_path) as bench:
        assert (await bench.ask(SetFrequency(20))).status == "done"
        put = bench.cpu.put

        def pause_at_the_start(place, data):
            put(place, data)
            if place.byte == 12 and data[1] & 1:
                bench.cpu.stop() if pause == "stop" else setattr(bench.axis, "skipped", True)

        bench.cpu.put = pause_at_the_start
        assert (await bench.ask(Start())).status != "done"
        await bench.kill()
        assert any(place.byte == 12 and data[1] & 1 for place, data in bench.cpu.writes)
        bench.axis.skipped = False
        bench.cpu.run()
        await asyncio.sleep(5)
        assert not bench.sim.starts


@virtual
async def test_without_the_bridge_a_reset_starts_nothing(tmp_path):
    async with S7Bench(tmp_path) as bench:
        assert (await bench.ask(Start(frequency=20))).status == "done"
        await bench.kill()
        bench.sim.trip(3)
        await asyncio.sleep(0.1)
        bench.sim.keypad_reset()
        await asyncio.sleep(5)
        assert (bench.sim.starts, bench.sim.command_word & 1) == (1, 0)


@virtual
async def test_a_drive_runs_through_a_restart_and_stops_once_the_bridge_stays_away(tmp_path):
    async with S7Bench(tmp_path, poll="1s") as bench:
        assert (await bench.ask(Start(frequency=20))).status == "done"
        await bench.restart()
        await asyncio.sleep(70)
        await bench.kill()
        await asyncio.sleep(55)
        assert bench.sim.motor.driven
        await asyncio.sleep(10)
        assert not bench.sim.motor.driven


class OnDelay:
    """IEC 61131-3's TON."""

    Q, _since = False, None

    def __call__(self, IN, PT):
        now = asyncio.get_running_loop().time()
        self._since = (now if self._since is None else self._since) if IN else None
        self.Q = bool(IN) and now - self._since >= PT


def as_python(source):
    """The function block's body, in so far as it uses SCL."""
    body = re.sub(r"//.*", "", source).partition("BEGIN")[2].partition("END_FUNCTION_BLOCK")[0]
    for scl, python in (
        (r"16#", "0x"),
        (r"T#(\d+)s", r"\1"),
        (r"#", "own."),
        (r" = ", " == "),
        (r":=", "="),
        (r"<>", "!="),
        (r"AND 0x", "& 0x"),
        (r"\b(AND|OR|NOT|IF)\b", lambda found: found[0].lower()),
        (r"\b(TRUE|FALSE)\b", lambda found: found[0].title()),
        (r"ELSIF", "elif"),
        (r" THEN", ":"),
        (r"ELSE", "else:"),
        (r"END_IF;|;|INT_TO_WORD|WORD_TO_INT", ""),
        (r"(?m)^   ", ""),
    ):
        body = re.sub(scl, python, body)
    return compile(body, "s7-commands.scl", "exec")


@virtual
async def test_the_scl_source_does_what_the_simulated_plc_does():
    body, pick, cpu = as_python(SOURCE), random.Random(1), Cpu()
    twin = CommandProgram(BLOCK)
    fields = re.findall(r"(\w+) : Word", SOURCE.partition("END_STRUCT")[0])
    block = SimpleNamespace(**dict.fromkeys(fields, 0))
    timers = {name: OnDelay() for name in re.findall(r"(\w+) : TON", SOURCE)}
    own = SimpleNamespace(Block=block, called=False, hasRun=False, heartbeat=0, **timers)
    own.Timeout, own.OwnControl, own.OwnSetpoint = twin.timeout, 0x047F, 0x1000
    for _ in range(400):
        own.Offer = twin.offered = pick.random() < 0.9
        own.Status = pick.choice((0x0231, 0x0237, 0x0237, 0x0238, 0x0270, 0x0037, 0))
        if pick.random() < 0.7:
            block.NewControl = pick.choice((0x047E, 0x047F, 0x047F, 0x04FE))
            block.NewSetpoint, block.Start = pick.randrange(0x4000), pick.randrange(2)
            block.Number += 1
        block.Heartbeat += pick.randrange(2)
        cpu.put(BLOCK, struct.pack(">11H", *vars(block).values()))
        await asyncio.sleep(pick.choice((0, 0, 0, 0, 2)))
        own.FirstScan = pick.random() < 0.05
        for _ in range(pick.choice((1, 1, 4, 16, 90))):
            exec(body, {"own": own})
            sent = twin.call(cpu, own.Status, (0x047F, 0x1000), first=own.FirstScan)
            assert sent == (own.Control, own.Setpoint)
            assert cpu.get(BLOCK, 22) == struct.pack(">11H", *vars(block).values())
            own.FirstScan = False
            await asyncio.sleep(0.7)
