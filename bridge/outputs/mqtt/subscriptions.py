"""Subscribes to every drive's command topic, also at a broker that takes no wildcards."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection

from paho.mqtt.client import topic_matches_sub

from bridge.outputs.mqtt.client.connection import Connection
from bridge.outputs.mqtt.topics import Leaf, Topics

log = logging.getLogger(__name__)

LOOK_SECONDS = 0.1


class AreaSubscriptions:
    """Subscribes to those command topics of areas that the drives' filters do not match."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._subscribing = False

    def on(self, connection: Connection) -> Callable[[Collection[str]], Awaitable[None]]:
        """Gives the function to call with the filters that the broker has granted."""
        # A broker may hang up over a topic that its access list lacks. Then do without, once.
        without, self._subscribing = self._subscribing, False
        answers: dict[str, bool] = {}

        async def subscribe(wanted: str) -> bool:
            if wanted not in answers and not without:
                self._subscribing = True
                answers[wanted] = await connection.subscribe(wanted, keep_retain_flag=True)
                self._subscribing = False
            return answers.get(wanted, False)

        async def subscribe_to_new(granted: Collection[str]) -> None:
            for pattern, own in self._topics.area_filters().items():
                if any(topic_matches_sub(each, min(own)) for each in granted):
                    continue
                if connection.limits.wildcards and "+" in pattern and await subscribe(pattern):
                    continue
                if missing := [t for t in sorted(own - answers.keys()) if not await subscribe(t)]:
                    log.warning(
                        "The MQTT broker forbids reading %s, so no stop for an area or for the "
                        "whole bridge can arrive there. Check its access list.",
                        missing[0],
                    )

        return subscribe_to_new


async def subscribe_to_commands(
    connection: Connection,
    topic_of: Callable[[str], str],
    drives: Collection[str],
    tasks: asyncio.TaskGroup,
) -> list[str]:
    """`drives` is the plant's own collection. A task in `tasks` follows a reload's additions.

    Returns the filter for all drives, if the broker has granted it.
    """
    known: set[str] = set()

    async def subscribe_to_new() -> None:
        new = [name for name in drives if name not in known]
        known.update(new)
        if new and not await connection.subscribe(*map(topic_of, new), keep_retain_flag=True):
            log.warning(
                "The MQTT broker forbids reading %s for some or all drives: no command can arrive "
                "for them. Check its access list, and its limit on subscriptions.",
                topic_of("+"),
            )

    async def follow() -> None:
        while not connection.ended:
            await subscribe_to_new()
            await asyncio.sleep(LOOK_SECONDS)

    # In MQTT 3.1.1 a broker without wildcards can only refuse the subscription.
    wildcards = connection.limits.wildcards
    if not (wildcards and await connection.subscribe(topic_of("+"), keep_retain_flag=True)):
        await subscribe_to_new()
        tasks.create_task(follow())
        return []
    return [topic_of("+")]


async def subscribe_by_template(
    connection: Connection,
    topics: Topics,
    leaf: Leaf,
    tasks: asyncio.TaskGroup,
    then: Callable[[Collection[str]], Awaitable[None]] | None = None,
) -> None:
    """The same for one leaf of each placed drive. A task follows a reload's additions and moves.

    After each round, `then` gets the filters that the broker has granted.
    """
    known: set[str] = set()
    bases: dict[str, str] = {}
    refused: set[str] = set()
    wildcards = connection.limits.wildcards

    async def subscribe(wanted: set[str]) -> bool:
        new = sorted(wanted - known)
        known.update(new)
        return not new or await connection.subscribe(*new, keep_retain_flag=leaf == Leaf.COMMAND)

    async def subscribe_to_new() -> None:
        nonlocal bases
        bases = dict(topics.bases)
        exact: set[str] = set()
        for pattern in topics.filters(leaf):
            if pattern in refused or not wildcards or not await subscribe({pattern}):
                refused.add(pattern)
                # Those of its depth only: a command that two filters match may come twice.
                own = (f"{base}/{leaf}" for base in bases.values())
                exact |= {topic for topic in own if topic.count("/") == pattern.count("/")}
        if not await subscribe(exact):
            log.warning(
                "The MQTT broker forbids reading %s/%s for some or all drives. Check its access "
                "list, and its limit on subscriptions.",
                *(topics.template, leaf),
            )
        if then:
            await then(topics.filters(leaf) - refused)

    async def follow() -> None:
        while not connection.ended:
            await asyncio.sleep(LOOK_SECONDS)
            if bases != topics.bases:
                await subscribe_to_new()

    await subscribe_to_new()
    tasks.create_task(follow())
