"""What the soak records of a simulator whose time moves on with each look at it."""

import itertools
from types import SimpleNamespace

import pytest

from benchmarks.soak.scene import Scene
from bridge.sim.toshiba import Inverter


@pytest.mark.parametrize("looks", range(1, 20))
def test_a_start_counts_once_wherever_it_falls_in_a_sample(looks):
    sim = Inverter(clock=itertools.count().__next__)
    drive = SimpleNamespace(name="pump", sim=sim, reachable=True, local=False, valve=None)
    scene = Scene([SimpleNamespace(drives=[drive])])
    sim.timeline.after(looks, sim.keypad_start)
    for _ in range(10):
        scene.sample(drive)
    assert (sim.starts, len(scene.record.starts)) == (1, 1)
