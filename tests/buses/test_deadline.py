"""A deadline is reached once, at the time that was last set."""

import asyncio
import random

import pytest

from bridge.buses.deadline import Deadline
from tests.support.virtual import virtual


@virtual
async def test_it_acts_as_a_new_timer_for_each_setting_would():
    loop, dice = asyncio.get_running_loop(), random.Random(1)
    reached, expected = [], []
    deadline = Deadline(lambda: reached.append(loop.time()))
    timer = loop.call_soon(int)
    for _ in range(2000):
        timer.cancel()
        if dice.random() < 0.3:
            deadline.clear()
        else:
            seconds = dice.choice([0.013, 0.107, 1.003])
            deadline.set(seconds)
            timer = loop.call_later(seconds, lambda: expected.append(loop.time()))
        await asyncio.sleep(dice.choice([0.005, 0.05, 0.5, 1.5]))
    assert len(expected) > 500
    assert reached == pytest.approx(expected, abs=1e-6)


@virtual
async def test_it_can_be_set_again_as_it_is_reached():
    reached = []

    def again():
        reached.append(asyncio.get_running_loop().time() - began)
        deadline.set(1)

    began, deadline = asyncio.get_running_loop().time(), Deadline(again)
    deadline.set(1)
    await asyncio.sleep(3.5)
    assert reached == pytest.approx([1, 2, 3])
