"""The monitored items of one subscription: making, changing, linking and deleting them.

This module relies on asyncua's internals.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from bridge.model.slices import sliced
from bridge.outputs.opcua.address_space import owner_of
from bridge.outputs.opcua.events.event_items import EventItem, Notifiers
from bridge.outputs.opcua.job_queue import JobQueue
from bridge.outputs.opcua.limits import MAX_ITEMS_PER_SUBSCRIPTION
from bridge.outputs.opcua.services.data_items import DataItem, Sampler
from bridge.outputs.opcua.services.items import DISABLED, REPORTING, Item, Outbox
from bridge.outputs.opcua.status_codes import status

_NO_ITEM = status(StatusCodes.BadMonitoredItemIdInvalid)
_DENIED = status(StatusCodes.BadUserAccessDenied)
TOO_MANY = status(StatusCodes.BadTooManyMonitoredItems)


@dataclass(slots=True)
class Monitoring:
    """What the items of all sessions share."""

    space: AddressSpace
    notifiers: Notifiers
    sampler: Sampler = field(default_factory=Sampler)
    background_jobs: JobQueue = field(default_factory=JobQueue)  # long passes over the items
    load: int = 0  # counted against MAX_ITEMS


class MonitoredItems:
    def __init__(self, outbox: Outbox, shared: Monitoring) -> None:
        self.items: dict[int, Item] = {}
        self.on_events: dict[int, EventItem] = {}
        self.outbox = outbox
        self._shared = shared
        self._notifiers = shared.notifiers
        self._last_number = 0
        self._deleted = False

    @property
    def full(self) -> bool:
        return len(self.items) >= MAX_ITEMS_PER_SUBSCRIPTION

    def add(
        self, request: Any, stamps: ua.TimestampsToReturn, room: int
    ) -> ua.MonitoredItemCreateResult:
        if self._deleted:
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
        node = request.ItemToMonitor.NodeId
        item: DataItem | EventItem
        if request.ItemToMonitor.AttributeId != AttributeIds.EventNotifier:
            try:
                item = DataItem(self.outbox, self._shared.sampler, request)
            except ServiceError as refusal:  # of its index range or encoding
                return ua.MonitoredItemCreateResult(status(refusal.code))
        elif (scope := self._notifiers.scope(node)) is not None:
            item = EventItem(self.outbox, request, scope, self._notifiers.queue_size(scope))
        else:
            known = node in self._shared.space
            code = StatusCodes.BadNotReadable if known else StatusCodes.BadNodeIdUnknown
            return ua.MonitoredItemCreateResult(status(code))
        if item.load > room or self.full:
            return ua.MonitoredItemCreateResult(TOO_MANY)
        outcome = status(item.configure(request.RequestedParameters, stamps))
        if outcome.is_good():
            outcome = self.attach(item)
        result: Any = ua.MonitoredItemCreateResult(outcome)
        result.FilterResult = item.filter_result
        if outcome.is_good():
            result.MonitoredItemId = self._last_number = self._last_number + 1
            result.RevisedSamplingInterval, result.RevisedQueueSize = item.interval, item.queue_size
            self.items[self._last_number] = item
            if isinstance(item, EventItem):
                self.on_events[self._last_number] = item
            self._shared.load += item.load
            item.restart()
        return result  # type: ignore[no-any-return]

    def attach(self, item: DataItem | EventItem) -> ua.StatusCode:
        if isinstance(item, EventItem):
            self._notifiers.attach(item)
            return ua.StatusCode()
        item.detach()
        node = self._shared.space.get(item.node)
        if node is None or item.attribute not in node.attributes:
            code = StatusCodes.BadAttributeIdInvalid if node else StatusCodes.BadNodeIdUnknown
            return status(code)
        item.denied = self.denies(item)
        if item.denied:
            return _DENIED
        item.attach(node.attributes[item.attribute].datachange_callbacks)
        return ua.StatusCode()

    def denies(self, item: DataItem) -> bool:
        if item.attribute != AttributeIds.Value or self.outbox.sees(owner_of(item.node)):
            return False
        # It may be no drive's node at all. The session knows.
        return self.outbox.read(item.node, item.attribute).StatusCode == _DENIED

    def modify(self, request: Any, stamps: ua.TimestampsToReturn) -> Any:
        item = self.items.get(request.MonitoredItemId)
        if item is None:
            return ua.MonitoredItemModifyResult(_NO_ITEM)
        result: Any = ua.MonitoredItemModifyResult(
            status(item.configure(request.RequestedParameters, stamps))
        )
        result.RevisedSamplingInterval, result.RevisedQueueSize = item.interval, item.queue_size
        result.FilterResult = item.filter_result
        if isinstance(item, DataItem):
            item.sample_now()  # the old deadband or interval may have held a value back
        return result

    def set_mode(self, mode: ua.MonitoringMode, number: int) -> ua.StatusCode:
        if number not in self.items:
            return _NO_ITEM
        self.items[number].set_mode(mode)
        return ua.StatusCode()

    def link(self, trigger: int, number: int, room: int) -> ua.StatusCode:
        """A link takes memory, so it counts as an item."""
        item = self.items.get(trigger)
        if item is None or number not in self.items:
            return _NO_ITEM
        item.links = item.links or set()
        if number not in item.links:
            if room < 1:
                return TOO_MANY
            item.links.add(number)
            self._shared.load += 1
        return ua.StatusCode()

    def unlink(self, trigger: int, number: int) -> ua.StatusCode:
        item = self.items.get(trigger)
        return ua.StatusCode() if item and self._unlink(item, number) else _NO_ITEM

    def _unlink(self, item: Item, number: int) -> bool:
        if not item.links or number not in item.links:
            return False
        item.links.remove(number)
        self._shared.load -= 1
        return number in self.items

    async def follow_triggers(self) -> None:
        """Done when publishing, so that no poll waits for it."""
        triggers, self.outbox.triggers = self.outbox.triggers, {}
        for trigger in triggers:
            async for number in sliced(trigger.links or ()):
                if number in self.items:
                    self.items[number].release()
                else:
                    self._unlink(trigger, number)

    def delete(self, number: int) -> ua.StatusCode:
        item = self.items.pop(number, None)
        if item is None:
            return _NO_ITEM
        if isinstance(item, DataItem):
            item.detach()
        else:
            self._notifiers.detach(self.on_events.pop(number))
        self._shared.load -= item.load + len(item.links or ())
        item.links = None
        item.set_mode(DISABLED)  # a job may still hold it
        return ua.StatusCode()

    async def delete_all(self) -> None:
        self._deleted = True
        async for number in sliced(self.items):
            self.delete(number)

    async def data_items(self) -> AsyncIterator[DataItem]:
        async for number in sliced(self.items):
            if isinstance(item := self.items.get(number), DataItem):
                yield item

    async def resend(self, *, missed_only: bool = False) -> None:
        """Report the current value of each reporting item that has none queued."""
        async for item in self.data_items():
            arrived = item.receipt is not None and item.receipt.arrived
            if item.mode == REPORTING and not item.queue and not (missed_only and arrived):
                item.restart()

    async def handles(self) -> list[ua.Variant]:
        """The items' numbers, and the client's handles for them."""
        numbers, handles = [], []
        async for number in sliced(self.items):
            if item := self.items.get(number):
                numbers.append(number)
                handles.append(item.client_handle)
        return [ua.Variant(each, ua.VariantType.UInt32) for each in (numbers, handles)]
