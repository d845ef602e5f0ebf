"""Writes a rosbag2 in MCAP."""

from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags import interfaces as qos
from rosbags.interfaces import Connection, Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from savor_ros.ashore.bags.types import known_types
from savor_ros.core.errors import InputError
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.header import Message, header_of, stamp_ns

_METADATA_VERSION: Final = 8  # the newest that Humble reads


class BagWriter:
    """A context manager. What was written before an error or an interrupt stays readable."""

    def __init__(self, directory: Path) -> None:
        if directory.exists():
            raise InputError(f"{directory} exists already; remove it, or choose another name")
        self._writer = Writer(
            directory, version=_METADATA_VERSION, storage_plugin=StoragePlugin.MCAP
        )
        self._connections: dict[str, Connection] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def write(self, topic: str, draft: Draft, arrival_ns: int | None = None) -> None:
        """By default a message arrives at its own stamp."""
        message = to_rosbags(draft)
        if arrival_ns is None:
            stamped = message.transforms[0] if hasattr(message, "transforms") else message
            arrival_ns = stamp_ns(header_of(stamped))
        data = known_types().serialize_cdr(message, draft.type)
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                draft.type,
                typestore=known_types(),
                offered_qos_profiles=[_profile(latched=topic.endswith("/tf_static"))],
            )
        self._writer.write(self._connections[topic], int(arrival_ns), data)


def to_rosbags(draft: Draft) -> Message:
    store = known_types()
    _, fields = store.fielddefs[draft.type]
    values = {name: _value(kind, draft.fields.get(name)) for name, kind in fields}
    if unknown := draft.fields.keys() - values.keys():
        raise KeyError(f"{draft.type} has no field {unknown}")
    return store.types[draft.type](**values)


def _value(kind: Any, value: Any) -> Any:
    node, detail = kind
    if node == Nodetype.NAME:
        return to_rosbags(value if isinstance(value, Draft) else Draft(detail, value or {}))
    if node == Nodetype.BASE:
        cast = {"string": str, "bool": bool, "float32": float, "float64": float}.get(detail[0], int)
        return cast() if value is None else cast(value)
    element, length = detail
    length = length if node == Nodetype.ARRAY else 0
    if element[0] == Nodetype.NAME or element[1][0] == "string":
        return [_value(element, item) for item in ([None] * length if value is None else value)]
    if isinstance(value, bytes):
        return np.frombuffer(value, np.uint8)
    return np.array(np.zeros(length) if value is None else value, element[1][0]).ravel()


def _profile(latched: bool) -> qos.Qos:
    unset = qos.QosTime(0, 0)
    return qos.Qos(
        qos.QosHistory.KEEP_LAST,
        10,
        qos.QosReliability.RELIABLE,
        qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE,
        unset,
        unset,
        qos.QosLiveliness.AUTOMATIC,
        unset,
        False,
    )
