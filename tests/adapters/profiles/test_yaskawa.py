import asyncio

import pytest

from bridge.model.commands import ReadParameter, Reset, SetFrequency, Start, Stop, WriteParameter
from bridge.model.readings import Direction
from bridge.sim.makes import make
from tests.support.bench import outcome
from tests.support.makes import MakeBench
from tests.support.printed import pdu
from tests.support.virtual import virtual
from tests.support.waiting import until

DONE = ("done", None)

# GA700 Technical Manual, writing to multiple holding registers: run forward at 60.00 Hz.
RUN_AT_60 = pdu("01 10 00 01 00 02 04 00 01 17 70 6D B7")
TAKEN = pdu("01 10 00 01 00 02 10 08")
NO_SUCH_REGISTER = pdu("01 90 02 CD C1")


def yaskawa(folder, settings=None):
    sim = {"max_frequency": 60, "settings": settings}
    return MakeBench(folder, "yaskawa", sim=sim, max_frequency=60)


def commands(bench):
    return [words[0] for address, words in bench.sim.writes if address == 1]


def test_the_simulator_answers_the_manuals_frames():
    drive = make("yaskawa", max_frequency=60, settings={"C1-01": 0})
    assert drive.handle(RUN_AT_60) == TAKEN
    assert drive.frequency == 60
    assert drive.handle(b"\x10\x70" + RUN_AT_60[2:]) == NO_SUCH_REGISTER


@virtual
async def test_a_start_leaves_the_words_of_the_manuals_frame_and_uses_its_function(tmp_path):
    async with yaskawa(tmp_path) as bench:
        assert outcome(await bench.ask(Start(frequency=60))) == DONE
        assert {request[0] for request, _ in bench.exchanges} == {3, 16}
        assert bench.sim.handle(bytes.fromhex("03 0001 0002"))[2:] == RUN_AT_60[6:]


@virtual
async def test_the_command_words_are_those_of_the_a1000_manual(tmp_path):
    async with yaskawa(tmp_path) as bench:
        await bench.ask(Start(Direction.REVERSE, 20))
        assert commands(bench)[-1] == 0x0002
        bench.sim.trip()
        await bench.reaches("faulted")
        assert outcome(await bench.ask(Reset())) == DONE
        assert commands(bench)[-3:] == [0x0000, 0x0008, 0x0000]


@virtual
async def test_a_stop_keeps_the_bits_that_give_the_network_control(tmp_path):
    async with yaskawa(tmp_path, {"b1-01": 1, "b1-02": 1}) as bench:
        assert outcome(await bench.ask(Start(frequency=20))) == ("refused", "local")
        bench.sim.handle(bytes.fromhex("10 0001 0001 02 0030"))
        await until(lambda: bench.values()["remote"])
        assert outcome(await bench.ask(Start(frequency=20))) == DONE
        assert outcome(await bench.ask(Stop())) == DONE
        assert commands(bench)[-2:] == [0x0031, 0x0030]


@virtual
async def test_frequencies_follow_a_change_to_percent_at_the_keypad(tmp_path):
    async with yaskawa(tmp_path) as bench:
        bench.sim.keypad_set("o1-03", 1)
        assert outcome(await bench.ask(Start(frequency=30))) == DONE
        await until(lambda: bench.values()["frequency"] == 30)
        assert (bench.sim.reference, bench.sim.frequency) == (5000, 30)


@virtual
async def test_in_rpm_no_frequency_is_shown_or_written(tmp_path):
    async with yaskawa(tmp_path, {"o1-03": 2}) as bench:
        assert (await bench.ask(SetFrequency(30))).status == "refused"
        assert (bench.values()["frequency"], bench.sim.writes) == (None, [])


@virtual
async def test_with_one_run_bit_a_start_in_reverse_never_runs_forward(tmp_path):
    async with yaskawa(tmp_path, {"H5-12": 1}) as bench:
        assert (await bench.ask(Start(Direction.REVERSE, 20))).status == "failed"
        await until(lambda: bench.sim.command == 0)
        assert bench.sim.starts == 0


@pytest.mark.parametrize(("persist", "enter", "kept"), [(False, 0x910, 20), (True, 0x900, 125)])
@virtual
async def test_a_parameter_is_entered_and_stored_only_if_asked(tmp_path, persist, enter, kept):
    async with yaskawa(tmp_path) as bench:
        assert outcome(await bench.ask(WriteParameter("C1-01", 12.5, persist))) == DONE
        assert bench.sim.writes == [(0x200, (125,)), (enter, (0,))]
        assert (bench.sim.memory["C1-01"], bench.sim.memory.eeprom["C1-01"]) == (125, kept)


@virtual
async def test_ramp_times_follow_their_unit(tmp_path):
    async with yaskawa(tmp_path, {"C1-10": 0, "C1-01": 250}) as bench:
        assert (await bench.ask(ReadParameter("acceleration_time"))).value == 2.5


@virtual
async def test_no_address_reaches_a_command_or_a_setting_of_unconfirmed_place(tmp_path):
    async with yaskawa(tmp_path) as bench:
        for name in ("0x0001", "0x0002", "0x0280", "0x0425", "H5-12"):
            assert (await bench.ask(WriteParameter(name, 1, force=True))).status == "refused"
        await asyncio.sleep(1)
        assert bench.sim.writes == []


@virtual
async def test_an_unknown_name_is_told_the_form_of_an_address(tmp_path):
    async with yaskawa(tmp_path) as bench:
        refused = await bench.ask(ReadParameter("C1-05"))
        assert refused.message.endswith(" Others are written like 0x0000.")
