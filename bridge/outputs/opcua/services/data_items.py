"""Monitored items on values: which changes are reported, how often, and how many may wait.

asyncua's own items copy every value, need a coroutine for each, and apply a deadband to the
last sample instead of the last one reported.
"""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from bridge.model.slices import sliced
from bridge.outputs.opcua.address_space import NAMESPACE, node_id
from bridge.outputs.opcua.job_queue import JobQueue
from bridge.outputs.opcua.limits import FASTEST_MS, LONGEST_QUEUE, SLOWEST_MS
from bridge.outputs.opcua.read_options import index_range_of, part_of, with_timestamps
from bridge.outputs.opcua.services.codec import pack_change
from bridge.outputs.opcua.services.items import DISABLED, Item, Outbox
from bridge.outputs.opcua.status_codes import status

_Trigger = ua.DataChangeTrigger
_STATUS_ALONE, _TIMESTAMP_TOO = _Trigger.Status, _Trigger.StatusValueTimestamp
_NUMBERS = {node_id(number) for number in range(ObjectIds.SByte, ObjectIds.Double + 1)}
_OVERFLOW = 0x0480  # a status code's info bits: values were dropped next to this one
OFFERS_AT_ONCE = 1_000  # in each window: a few milliseconds of work
_WINDOW_SECONDS = 0.02
_OFFERS_PER_STEP = 100
_TICKS_PER_SECOND = 1000 / FASTEST_MS  # items that are due in the same tick share a timer
_BOTH = ua.TimestampsToReturn.Both


class Sampler:
    """Offers new values to their items: inside the poll while that is quick, or else in slices.

    A value that waits is sampled when its turn comes, so an overloaded server skips values and
    never falls behind.
    """

    def __init__(self) -> None:
        self.queue = JobQueue()
        self._waiting: set[int] = set()
        self._left = 0
        self._window_ends = 0.0
        self._ticks: dict[int, tuple[asyncio.TimerHandle, set[DataItem]]] = {}

    def sample_at(self, when: float, item: "DataItem") -> int:
        """Returns the tick, for `cancel`."""
        tick = math.ceil(when * _TICKS_PER_SECOND)
        if tick not in self._ticks:
            seconds = tick / _TICKS_PER_SECOND - time.monotonic()
            timer = asyncio.get_running_loop().call_later(seconds, self._due, tick)
            self._ticks[tick] = timer, set()
        self._ticks[tick][1].add(item)
        return tick

    def cancel(self, tick: int, item: "DataItem") -> None:
        if tick in self._ticks:
            timer, items = self._ticks[tick]
            items.discard(item)
            if not items:
                timer.cancel()
                del self._ticks[tick]

    def hurry(self) -> None:
        """Sample all items that wait for their interval to end."""
        for tick in list(self._ticks):
            self._due(tick)

    def _due(self, tick: int) -> None:
        timer, items = self._ticks.pop(tick)
        timer.cancel()

        async def sample() -> None:
            async for item in sliced(items):
                if item.tick == tick:
                    item.sample_now()

        self.queue.add(sample)

    def offer(self, sample: Callable[[], ua.DataValue], items: dict[int, "DataItem"]) -> None:
        count = len(items)
        if count > self._left and (now := time.monotonic()) >= self._window_ends:
            self._left, self._window_ends = OFFERS_AT_ONCE, now + _WINDOW_SECONDS
        if count <= self._left:
            self._left -= count
            value = sample()
            for item in items.values():
                item.offer(value)
        elif id(items) not in self._waiting:
            self._waiting.add(id(items))
            self.queue.add(partial(self._offer_in_slices, sample, items))

    async def _offer_in_slices(
        self, sample: Callable[[], ua.DataValue], items: dict[int, "DataItem"]
    ) -> None:
        self._waiting.remove(id(items))
        keys = list(items)
        async for first in sliced(range(0, len(keys), _OFFERS_PER_STEP)):
            if present := [items[k] for k in keys[first : first + _OFFERS_PER_STEP] if k in items]:
                value = sample()
                for item in present:
                    item.offer(value)


class DataItem(Item):
    """Values are never changed once made, so they are not copied.

    A change within the sampling interval is not queued: the item is sampled when the interval ends.
    A change of status is queued at once, so that a drive which is offline never looks live.
    """

    notification = ua.DataChangeNotification
    denied = False  # its drive has left the user's areas, so it is offered no values

    def __init__(self, outbox: Outbox, sampler: Sampler, request: Any) -> None:
        super().__init__(outbox, request)
        self.sampler = sampler
        self.node: ua.NodeId = request.ItemToMonitor.NodeId
        self.attribute: AttributeIds = request.ItemToMonitor.AttributeId
        self.tick: int | None = None  # in which it is to be sampled
        self._peers: dict[int, Any] = {}  # the items on its attribute
        self._trigger = _Trigger.StatusValue
        self._deadband = 0.0
        self._percent = False
        self._stamps = _BOTH
        self._part = index_range_of(request.ItemToMonitor)
        self._reported: ua.DataValue | None = None
        self._not_before = 0.0  # when its sampling interval ends

    def _read(self, node: ua.NodeId, attribute: AttributeIds) -> ua.DataValue:
        return self._outbox.read(node, attribute)

    def configure(self, parameters: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> int:
        trigger, deadband, percent = _Trigger.StatusValue, 0.0, False
        wanted: object = parameters.Filter
        if isinstance(wanted, ua.uaprotocol_auto.DataChangeFilter):
            if code := self._check_deadband(wanted):
                return code
            trigger, percent = wanted.Trigger, wanted.DeadbandType == ua.DeadbandType.Percent
            if wanted.DeadbandType != ua.DeadbandType.None_:
                deadband = wanted.DeadbandValue
        elif wanted:
            return StatusCodes.BadMonitoredItemFilterUnsupported
        self._trigger, self._deadband, self._percent = trigger, deadband, percent
        self.client_handle, self._stamps = parameters.ClientHandle, stamps
        self._discard_oldest = bool(parameters.DiscardOldest)
        self.interval = self._revised_interval(parameters.SamplingInterval)
        self.queue_size = min(max(parameters.QueueSize, 1), LONGEST_QUEUE)
        if len(self.queue) > self.queue_size:
            self._shorten()
        return StatusCodes.Good

    def _revised_interval(self, wanted: float) -> float:
        """A negative one asks for the publishing interval, and 0 for every change."""
        interval = wanted if wanted >= 0 else self._outbox.interval
        if self.attribute == AttributeIds.Value:
            least = self._read(self.node, AttributeIds.MinimumSamplingInterval).Value
            interval = max(interval, (least and least.Value) or 0.0)
        return min(max(interval, FASTEST_MS), SLOWEST_MS) if interval else 0.0

    def _check_deadband(self, wanted: Any) -> int | None:
        kind, size = wanted.DeadbandType, wanted.DeadbandValue
        if kind == ua.DeadbandType.None_:
            return None
        if kind not in tuple(ua.DeadbandType) or not 0 <= size < math.inf:
            return StatusCodes.BadDeadbandFilterInvalid
        if kind == ua.DeadbandType.Percent and (size > 100 or self._span() is None):
            return StatusCodes.BadDeadbandFilterInvalid
        data_type = self._read(self.node, AttributeIds.DataType).Value
        numeric = self.attribute == AttributeIds.Value and data_type and data_type.Value in _NUMBERS
        # Some clients put a deadband of 0 on every tag.
        return StatusCodes.BadFilterNotAllowed if size and not numeric else None

    def _span(self) -> float | None:
        if self.node.NamespaceIndex != NAMESPACE:
            return None
        variant = self._read(node_id(f"{self.node.Identifier!s}.EURange"), AttributeIds.Value).Value
        span = variant.Value if variant else None
        return span.High - span.Low if isinstance(span, ua.Range) else None

    def attach(self, peers: dict[int, Any]) -> None:
        self._peers, peers[id(self)] = peers, self

    def detach(self) -> None:
        self._peers.pop(id(self), None)

    def sample(self) -> None:
        self.offer(self._read(self.node, self.attribute))

    def sample_now(self) -> None:
        self._end_interval()
        self.sample()

    def _end_interval(self) -> None:
        if self.tick is not None:
            self.sampler.cancel(self.tick, self)
        self.tick, self._not_before = None, 0.0

    def restart(self) -> None:
        """Drop what is queued, and begin with the value as it is now."""
        super().restart()
        self._reported = None
        self._end_interval()
        if self.mode != DISABLED:
            self.sample()

    def offer(self, value: ua.DataValue) -> None:
        if self._part:
            value = part_of(value, self._part)
        last = self._reported
        if self.mode == DISABLED or (last and not self._differs(last, value)):
            return
        if self.interval:
            now = time.monotonic()
            if now < self._not_before and last and last.StatusCode == value.StatusCode:
                if self.tick is None:
                    self.tick = self.sampler.sample_at(self._not_before, self)
                return
            self._end_interval()
            self._not_before = now + self.interval / 1000
        self._reported = value
        self.queue.append(value)
        if len(self.queue) > self.queue_size:
            self._shorten()
        self._queued()

    def _shorten(self) -> None:
        """The newest value always stays."""
        queue = self.queue
        if self._discard_oldest:
            del queue[: -self.queue_size]
        else:
            del queue[self.queue_size - 1 : -1]
        if self.queue_size > 1:
            beside = 0 if self._discard_oldest else -1
            code = status(queue[beside].StatusCode.value | _OVERFLOW)
            queue[beside] = replace(queue[beside], StatusCode=code)

    def pack_next(self) -> bytes:
        value = self.queue[0]
        if self._stamps is not _BOTH or not value.ServerTimestamp:
            value = with_timestamps(value, self._stamps, self.attribute)
        return pack_change(self.client_handle, value)

    def pack_loss(self, code: int) -> bytes:
        self.queue[0] = replace(self.queue[0], Value=ua.Variant(), StatusCode=status(code))
        return self.pack_next()

    def _differs(self, old: Any, new: Any) -> bool:
        if old.StatusCode.value != new.StatusCode.value:
            return True
        if self._trigger == _STATUS_ALONE:
            return False
        before, now = old.Value.Value, new.Value.Value
        if self._deadband and type(before) in (float, int) and type(now) in (float, int):
            # The range is read each time: a drive may tell its limit after the item was made.
            scale = (self._span() or 0) / 100 if self._percent else 1
            return bool(abs(now - before) > self._deadband * scale)
        if before != now:
            return True
        return self._trigger == _TIMESTAMP_TOO and old.SourceTimestamp != new.SourceTimestamp
