"""A motor keeps its direction until someone asks for the other one."""

import asyncio

import pytest

from bridge.model.commands import Jog, SetDirection, SetFrequency, Start, Stop
from bridge.model.readings import Direction
from tests.support.families import KITS
from tests.support.virtual import virtual

FORWARD, REVERSE = Direction
each_kit = pytest.mark.parametrize("kit", [n for n, kit in KITS.items() if not kit.watches_only])


def controlled(kit, folder):
    return KITS[kit].bench(folder, control="keep-running", poll="500ms", drift_poll="off")


async def done(bench, *commands):
    for command in commands:
        result = await bench.ask(command)
        assert result.status == "done", result.message


async def turns(bench):
    await asyncio.sleep(6)
    assert bench.sim.frequency
    return FORWARD if bench.sim.frequency > 0 else REVERSE


async def restart(bench):
    await bench.restart()
    await bench.online()


@each_kit
@virtual
async def test_a_restart_forgets_no_direction(tmp_path, kit):
    async with controlled(kit, tmp_path) as bench:
        await bench.online()
        if not bench.drive().description.reversible:
            assert (await bench.ask(SetDirection(REVERSE))).status == "refused"
            return
        await done(bench, Start(REVERSE, 10))
        await bench.ask(SetFrequency(0))
        await asyncio.sleep(4)
        await restart(bench)
        await done(bench, Start(frequency=10))
        assert await turns(bench) is REVERSE
        await done(bench, Stop())
        await bench.reaches("stopped")
        await restart(bench)
        await done(bench, Start(frequency=10))
        assert await turns(bench) is REVERSE


@each_kit
@virtual
async def test_a_jog_does_not_set_the_direction_of_the_next_start(tmp_path, kit):
    async with controlled(kit, tmp_path) as bench:
        await bench.online()
        await bench.ask(Jog(REVERSE, 1))
        await asyncio.sleep(6)
        await restart(bench)
        await done(bench, Start(frequency=10))
        assert await turns(bench) is FORWARD
