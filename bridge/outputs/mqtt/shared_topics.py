"""Notices another bridge on a drive's topics, which a `drive_topic` without {bridge} allows.

One start would then run two motors. Each bridge names itself in `info`, and listens to that topic.
"""

import asyncio
import json
import logging
from collections.abc import Callable

from bridge.model.commands import Reason, Result, Status
from bridge.model.settings import shown
from bridge.outputs.mqtt.client.messages import ReceivedMessage
from bridge.outputs.mqtt.topics import Leaf, Topics

log = logging.getLogger(__name__)

_ROUNDS = 3  # without a word from the other bridge, after which it counts as gone


class SharedTopics:
    def __init__(self, topics: Topics, heartbeat: float, send_info: Callable[[str], None]) -> None:
        self._topics = topics
        self._heartbeat = heartbeat
        self._send_info = send_info
        self._rounds_left: dict[str, int] = {}  # by drive

    def refusal(self, drive: str) -> Result | None:
        """What every command but a stop gets now."""
        if drive not in self._rounds_left:
            return None
        message = f"Only stops are taken: another bridge uses {drive}'s topics. See the log."
        return Result(Status.REFUSED, Reason.NOT_READY, message)

    def hear(self, received: ReceivedMessage) -> None:
        """A retained `info` proves nothing: the drive may have moved here from that bridge."""
        drive = self._topics.drive_at(received.topic, Leaf.INFO)
        if (
            drive is None
            or received.retained
            or received.topic != self._topics.of(drive, Leaf.INFO)
        ):
            return
        if not received.payload:  # the bridge that had the drive before has cleared its topics
            self._send_info(drive)
        other = _bridge_in(received.payload)
        if other in (None, self._topics.bridge):
            return
        if drive not in self._rounds_left:
            log.warning(
                "The bridge %s publishes under %s too, so MQTT clients can only stop %s. Rename "
                "one of the drives, or put {bridge} in mqtt.drive_topic.",
                *(shown(other), self._topics.base(drive), drive),
            )
            self._send_info(drive)
        self._rounds_left[drive] = _ROUNDS

    async def keep_telling(self) -> None:
        """While two bridges share topics, each goes on telling the other."""
        while True:
            await asyncio.sleep(self._heartbeat)
            self._rounds_left = {name: n - 1 for name, n in self._rounds_left.items() if n}
            for drive in self._rounds_left:
                self._send_info(drive)


def _bridge_in(payload: bytes) -> object:
    try:
        info = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    return info.get("bridge") if isinstance(info, dict) else None
