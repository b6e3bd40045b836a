"""Making and encoding measurements, which every poll does, where asyncua's general code is slow.

The objects and the bytes are the same as asyncua's.
"""

import struct
from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import struct_to_binary
from asyncua.ua.uatypes import datetime_to_win_epoch

from bridge.outputs.opcua.space import node_id

_DATA_CHANGE = node_id(ObjectIds.DataChangeNotification_Encoding_DefaultBinary)
_COUNT = struct.Struct("<i")
# The client's handle, which fields follow, the value's type, the value, its status and two times.
_MEASUREMENT = struct.Struct("<IBBdIqq")
_FOUR_FIELDS = 0x0F
_DOUBLE = ua.VariantType.Double
_GOOD = ua.StatusCode()
_blank: Any = object.__new__


def measurement(number: float, time: datetime) -> ua.DataValue:
    """A Good Double. The constructors would spend most of their time on finding its type."""
    variant, value = _blank(ua.Variant), _blank(ua.DataValue)
    variant.Value, variant.VariantType = number, _DOUBLE
    variant.Dimensions, variant.is_array = None, False
    value.Encoding, value.Value, value.StatusCode = 0, variant, _GOOD
    value.SourceTimestamp = value.ServerTimestamp = time
    value.SourcePicoseconds = value.ServerPicoseconds = None
    return value  # type: ignore[no-any-return]


def pack_changes(message: ua.NotificationMessage) -> None:
    """Puts their encoding in the place of its data changes."""
    notifications: list[Any] = message.NotificationData
    for place, each in enumerate(notifications):
        if isinstance(each, ua.DataChangeNotification) and not each.DiagnosticInfos:
            body: Any = _packed(each.MonitoredItems)
            notifications[place] = ua.ExtensionObject(_DATA_CHANGE, body)


def _packed(items: list[Any]) -> bytes:
    parts = [_COUNT.pack(len(items))]
    time, ticks = None, 0
    for item in items:
        value = item.Value
        variant, at = value.Value, value.SourceTimestamp
        if (
            variant.VariantType is _DOUBLE
            and not variant.is_array
            and value.StatusCode is not None
            and at is not None
            and at is value.ServerTimestamp
            and value.SourcePicoseconds is value.ServerPicoseconds is None
        ):
            if at is not time:  # the values of one poll share theirs
                time, ticks = at, datetime_to_win_epoch(at)
            fields = (_DOUBLE, variant.Value, value.StatusCode.value, ticks, ticks)
            parts.append(_MEASUREMENT.pack(item.ClientHandle, _FOUR_FIELDS, *fields))
        else:
            parts.append(struct_to_binary(item))
    parts.append(_COUNT.pack(0))  # no diagnostics
    return b"".join(parts)
