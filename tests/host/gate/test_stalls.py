"""A start that waited through a stall of the bridge, as in a paused VM, is not fresh (rule 3)."""

import asyncio

from bridge.model.commands import Start
from tests.support.bench import ParkerBench
from tests.support.virtual import virtual


@virtual
async def test_a_stall_does_not_count_as_waiting_for_the_line(tmp_path):
    others = {f"pump{n}": {} for n in (2, 3, 4)}
    for step in range(12):
        (folder := tmp_path / str(step)).mkdir()
        async with ParkerBench(folder, others=others) as bench:
            for name in bench.sims:
                await bench.online(name)
            asked = [bench.ask(Start(frequency=20), name=name) for name in bench.sims]
            await asyncio.sleep(0.01 + step * 0.023)
            bench.loop._clock.now += 20
            await asyncio.sleep(0.001)  # a request that was on the wire arrives
            before = [sim.starts for sim in bench.sims.values()]
            results = await asyncio.gather(*asked)
            await asyncio.sleep(2)
            assert [sim.starts for sim in bench.sims.values()] == before
            assert results[-1].status != "done"
