"""How much is done in one turn of the event loop, during which a stop has to wait."""

import asyncio

from bridge.model import slices


def calls_in_each_turn(monkeypatch, owner, name):
    """A list that gets the number of calls of this method, for each turn that has any."""
    monkeypatch.setattr(slices, "SLICE_SECONDS", 0)
    method, counts, open_turn = getattr(owner, name), [], []

    def counted(*given, **named):
        if not open_turn:
            open_turn.append(asyncio.get_running_loop().call_soon(open_turn.clear))
            counts.append(0)
        counts[-1] += 1
        return method(*given, **named)

    monkeypatch.setattr(owner, name, counted)
    return counts
