"""Telling a fresh request from one that was made before: by its id, or as a held Run tag."""

import asyncio
import functools
from collections import OrderedDict
from dataclasses import dataclass, field

from bridge.host.gate.context import Context
from bridge.model.commands import Jog, Request, Result, Start

_MOST_IDS = 1024
_MOST_HOLDERS = 256

Answer = tuple[str, Result | asyncio.Future[Result]]  # the command's name, and its result


@functools.lru_cache(maxsize=256)
def _shared(name: str, result: Result) -> Answer:
    return name, result


class SeenIds:
    def __init__(self) -> None:
        # Starts are kept apart, so that a stream of setpoints can't make the bridge forget one.
        self._starts: dict[str, Answer] = {}
        self._others: dict[str, Answer] = {}

    def find(self, id: str) -> Answer | None:
        """What it got the first time."""
        return self._starts.get(id) or self._others.get(id)

    def add(self, request: Request, result: asyncio.Future[Result]) -> None:
        id, name = request.id, request.command.name
        if id is None or self.find(id):
            return
        seen = self._starts if isinstance(request.command, Start | Jog) else self._others
        seen[id] = pending = name, result
        if len(seen) > _MOST_IDS:
            del seen[next(iter(seen))]

        def shrink(_: object) -> None:
            # Most results are alike. With a future and a copy each, a drive's would take 1 MB.
            if seen.get(id) is pending:
                done = result.result()
                seen[id] = _shared(name, done) if done.value is None else (name, done)

        result.add_done_callback(shrink)


@dataclass(slots=True)
class _Write:
    client: str
    value: bool
    at: float


@dataclass(slots=True)
class Asked:
    """What clients have asked of a drive. It outlives a reload of the drive's config."""

    ids: SeenIds = field(default_factory=SeenIds)
    run_writes: OrderedDict[str, _Write] = field(default_factory=OrderedDict)


class RunTag:
    """Many SCADA packages write a tag at every scan. All those writes ask only once."""

    def __init__(self, context: Context, asked: Asked) -> None:
        self._context = context
        self._last = asked.run_writes

    def is_fresh(self, holder: str, client: str, value: bool) -> bool:
        """Note the write, and say whether it asks for something new."""
        now, pause = asyncio.get_running_loop().time(), self._context.view.settings.run_pause
        before = self._last.pop(holder, None)
        others = list(self._last.values())
        holding = [w.client for w in others if w.value and now - w.at < pause]
        held_by = self._context.memory.run_held_by
        if before:
            fresh = before.value != value or now - before.at >= pause
        elif value:
            # A new connection may be a client that holds the tag, back from an outage and perhaps
            # at another address. One whose last word was false is not.
            own = [w.value for w in others if w.client == client]
            let_go = own[-1:] == [False] and client not in held_by
            fresh = let_go or not (holding or held_by)
        else:
            fresh = True
        self._last[holder] = _Write(client, value, now)
        if len(self._last) > _MOST_HOLDERS:
            self._last.popitem(last=False)
        if value and not fresh:
            if client not in held_by:
                self._remember([*held_by, client][-_MOST_HOLDERS:])
        elif fresh and client in held_by and client not in holding:
            self._remember([other for other in held_by if other != client])
        return fresh

    def answered(self, holder: str) -> None:
        """A client that waits for its answer is not pausing."""
        if write := self._last.get(holder):
            write.at = asyncio.get_running_loop().time()

    def _remember(self, clients: list[str]) -> None:
        self._context.memory.run_held_by = clients
        self._context.save()
