"""Watching drives in a PLC's memory. Frozen data is never shown as live."""

import asyncio

import pytest

from bridge.cli.sections import read_config
from bridge.commissioning.doctor import examine
from bridge.model.commands import Start, Stop
from bridge.model.toml.problems import ConfigError
from bridge.sim.s7 import Place
from bridge.sim.s7.cpu import BLOCKS, INPUTS, OUTPUTS
from tests.support.kits.s7 import WATCHED, S7Bench
from tests.support.virtual import virtual
from tests.support.waiting import until

COPIED = WATCHED | {"address": "DB10.DBW0", "life_counter": "DB10.DBW12"}
SCALES = {"reference_speed": 1500, "reference_torque_percent": 200}


@pytest.mark.parametrize(
    ("keys", "words", "shows"),
    [
        ({"telegram": 1, "reference_current": None}, "EF37 2000", {"frequency": 25}),
        (
            {"telegram": 352, **SCALES},
            "AFB7 F000 2000 1000 1EE6 0000",
            {"direction": "reverse", "frequency": 12.5, "current": 12.5, "torque": 50},
        ),
        (
            {"telegram": 20, "reference_power": 15, **SCALES},
            "EF37 4000 1000 2000 2000 0000",
            {"speed": 1500, "current": 6.25, "torque": 100, "power": 7.5},
        ),
    ],
)
@virtual
async def test_each_telegram_is_read_with_0x4000_as_the_reference(tmp_path, keys, words, shows):
    bench = S7Bench(tmp_path, **WATCHED | keys)
    bench.cpu.routines.clear()
    bench.cpu.put(Place(INPUTS, 0, 256), bytes.fromhex(words))
    async with bench:
        assert bench.values()["state"] == "running"
        assert {name: bench.values()[name] for name in shows} == shows


@pytest.mark.parametrize(
    ("word", "count"), [("7FFF", 32767), ("4000", 16384), ("FFFF", -1), ("C000", -16384)]
)
@virtual
async def test_the_setpoints_that_siemens_prints(tmp_path, word, count):
    """NSOLL_A in table 5-8 of the SIMODRIVE 611 universal's description of functions."""
    keys = {"output_address": "QW256", "reference_frequency": 163.84}  # 0.01 Hz a count
    bench = S7Bench(tmp_path, **WATCHED | keys)
    bench.cpu.routines.clear()
    bench.cpu.put(Place(INPUTS, 0, 256), bytes.fromhex("EB31 0000"))
    bench.cpu.put(Place(OUTPUTS, 0, 256), bytes.fromhex("047E" + word))
    async with bench:
        values = bench.values()
        assert values["frequency_setpoint"] == pytest.approx(abs(count) / 100)
        assert values["direction_setpoint"] == ("reverse" if count < 0 else "forward")


@pytest.mark.parametrize(
    ("telegram", "last", "name"), [(20, 0x0041, "Motor overload"), (352, 7900, "7900")]
)
@virtual
async def test_the_last_word_gives_the_trip(tmp_path, telegram, last, name):
    bench = S7Bench(tmp_path, telegram=telegram, **WATCHED)
    bench.cpu.routines.clear()
    bench.cpu.put(Place(INPUTS, 0, 256), b"\xeb\x38" + bytes(8) + last.to_bytes(2))
    async with bench:
        assert (bench.values()["state"], bench.values()["fault"].code) == ("faulted", last)
        assert name in bench.values()["fault"].name


@pytest.mark.parametrize("keys", [WATCHED, {"control": "off"}])
@virtual
async def test_a_watched_plc_is_written_nothing(tmp_path, keys):
    async with S7Bench(tmp_path, **keys) as bench:
        for command in (Start(frequency=10), Stop()):
            assert (await bench.ask(command)).status == "refused"
        bench.sim.trip(3)
        await asyncio.sleep(5)
    assert not bench.cpu.writes


@pytest.mark.parametrize(
    ("keys", "tells_mode", "words"),
    [(WATCHED, True, "in STOP"), (COPIED, False, "frozen"), ({}, False, "frozen")],
)
@virtual
async def test_a_plc_in_stop_is_offline(tmp_path, keys, tells_mode, words):
    bench = S7Bench(tmp_path, **keys)
    bench.cpu.tells_mode = tells_mode
    async with bench:
        bench.cpu.stop()
        await asyncio.sleep(3)
        assert words in bench.reason()
        await bench.restart()
        seen = len(bench.snapshots)
        await asyncio.sleep(10)
        assert words in bench.reason()
        assert not any(snapshot.online for _, snapshot in bench.snapshots[seen:])
        bench.cpu.run()
        await bench.online()


@virtual
async def test_a_copy_that_the_program_skips_is_offline_and_its_neighbour_is_not(tmp_path):
    async with S7Bench(tmp_path, others={"fan1": WATCHED}, **COPIED) as bench:
        await bench.online("fan1")
        bench.axis.skipped = True
        await asyncio.sleep(3)
        assert "DB10.DBW12 does not count" in bench.reason()
        assert bench.drive("fan1").snapshot.online


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda bench: setattr(bench.cpu, "slot", 2), "Check rack and slot"),
        (lambda bench: setattr(bench.cpu, "cut", True), "does not answer as an S7 PLC"),
        (lambda bench: setattr(bench.cpu, "permits_put_get", False), "Permit access with PUT/GET"),
        (lambda bench: setattr(bench.cpu, "tells_mode", False), "Give the drive a life_counter"),
        (lambda bench: setattr(bench.axis, "silent", True), "is all zeros"),
        (lambda bench: bench.cpu.optimised.add(9), "optimized block access off"),
        (lambda bench: bench.cpu.memory.pop((BLOCKS, 9)), "has no DB9"),
    ],
)
@virtual
async def test_the_bridge_and_doctor_name_the_cause(tmp_path, spoil, words):
    bench = S7Bench(tmp_path, signals={"level": {"address": "DB9.DBW0"}}, **WATCHED)
    spoil(bench)
    await asyncio.sleep(bench.cpu.cycle * 2)
    (report,) = await examine(read_config(bench.path))
    assert words in " ".join(f"{each.cause} {each.fix}" for each in report.all_findings)
    await bench.start()
    await until(lambda: words in bench.reason())
    await bench.stop()


@virtual
async def test_a_signal_is_read_from_anywhere_in_the_plc(tmp_path):
    signals = {"level": {"address": "%MD10", "type": "real"}}
    bench = S7Bench(tmp_path, signals=signals, **WATCHED)
    bench.cpu.put(Place(0x83, 0, 10), bytes.fromhex("40490000"))
    async with bench:
        assert bench.values()["level"] == pytest.approx(3.1406, abs=1e-4)


@virtual
async def test_each_of_more_drives_than_one_request_holds_gets_its_own_words(tmp_path):
    others = {f"fan{n}": WATCHED | {"address": f"IW{300 + 12 * n}"} for n in range(1, 31)}
    bench = S7Bench(tmp_path, others=others, **WATCHED)
    for n in range(1, 31):
        bench.axes[f"fan{n}"].own_setpoint = round(0x4000 * n / 50)

    def hertz(name):
        return round(bench.values(name).get("frequency") or 0)

    async with bench:
        await until(lambda: all(hertz(f"fan{n}") == n for n in range(1, 31)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"address": "PIW256"}, "peripheral address"),
        ({"address": 3}, "not the address of a word"),
        ({"address": "I256.3"}, "not the address of a word"),
        ({"address": "DB0.DBW0"}, "out of range"),
        ({"address": "DB10.DBW0"}, "life_counter"),
        ({"command_block": None}, "Name it in command_block"),
        ({"command_block": "QW256"}, "only to a data block"),
        ({"telegram": 1}, "Telegram 1 has no current"),
        ({"signals": {"valve": {"address": "MW0", "writable": True}}}, "only read"),
        ({"others": {"fan1": {"address": "IW300", "command_block": "DB20.DBW20"}}}, "overlaps"),
        ({"address": "DB20.DBW8", "assume_live": True}, "overlap pump1's telegram"),
        ({"others": {"fan1": {"address": "%ew 256", "command_block": "DB21"}}}, "IW256"),
        ({"others": {"fan1": {"address": "IW258", "command_block": "DB21"}}}, "inside pump1's"),
        ({"others": {"fan1": {"address": "IW254", "command_block": "DB21"}}}, "inside fan1's"),
    ],
)
@virtual
async def test_a_mistake_in_the_config_is_named(tmp_path, keys, words):
    with pytest.raises(ConfigError, match=words):
        S7Bench(tmp_path, **keys)
