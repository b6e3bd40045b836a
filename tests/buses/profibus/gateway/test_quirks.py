"""A gateway whose Modbus side is busy at times, or closes its connections."""

import asyncio

import pytest

from bridge.model.commands import SetFrequency, Start, Stop
from bridge.sim.modbus import Quirks
from tests.support.bench import PORT
from tests.support.profibus import DpBench, station_3
from tests.support.virtual import virtual
from tests.support.waiting import until

RUN = bytes.fromhex("10 0004 0001 02 0001")  # a write of 1 to the HD2's control word


def quirky(folder, **quirks):
    device, sim, keys = station_3("imo-hd2")
    bench = DpBench(folder, {3: device}, {"pump1": keys}, "gateway")
    bench.modbus.quirks = Quirks(**quirks)
    return bench, sim


@pytest.mark.parametrize(
    "quirks", [{"busy": 2}, {"busy": 10}, {"closes": True}, {"closes": True, "busy": 3}], ids=str
)
@virtual
async def test_it_stays_online_and_takes_commands(tmp_path, caplog, quirks):
    bench, sim = quirky(tmp_path, **quirks)
    async with bench:
        for command in (Start(frequency=20), SetFrequency(25), Stop()) * 3:
            assert (await bench.ask(command)).status == "done"
            await asyncio.sleep(3)
        assert sim.starts == 3
        assert "offline" not in bench.kinds()[bench.kinds().index("online") :]
    assert caplog.text.count("is busy at times") == ("busy" in quirks)
    assert caplog.text.count("closes the connection") == ("closes" in quirks)
    assert "keep_connection" not in caplog.text  # this bus refuses that key


@virtual
async def test_a_start_that_was_refused_as_busy_is_not_repeated_after_a_stop(tmp_path):
    bench, sim = quirky(tmp_path)
    async with bench:
        await bench.ask(Start(frequency=20))
        await bench.ask(Stop())
        await bench.reaches("stopped")
        handle, stops = bench.gateway.handle, []

        def refuse_once(pdu):
            if pdu[:6] != RUN[:6] or pdu[-1] != RUN[-1] or stops:
                return handle(pdu)
            stops.append(bench.ask(Stop()))
            bench.gateway.writes.clear()
            return bytes([0x90, 6])

        bench.gateway.handle = refuse_once
        assert (await bench.ask(Start())).status != "done"
        assert (await stops[0]).status == "done"
        await asyncio.sleep(3)
        assert not [data for first, data in bench.gateway.writes if (first, data[1]) == (4, 1)]
        assert sim.starts == 1


@virtual
async def test_a_gateway_that_closes_and_then_restarts_gets_no_old_run_word(tmp_path):
    bench, sim = quirky(tmp_path, closes=True)
    async with bench:
        await bench.ask(Start(frequency=20))
        server = bench.loop.servers.pop(PORT)
        bench.gateway.power_off()
        await until(lambda: not bench.drive().snapshot.online, 3)
        await asyncio.sleep(5)
        bench.gateway.power_on()
        bench.loop.servers[PORT] = server
        await bench.online()
        await asyncio.sleep(3)
        assert (sim.starts, bench.gateway.output_image[9]) == (1, 5)  # decelerate to stop
