"""An outgoing message before it has a class, so that one conversion serves nodes and bags."""

import array
import importlib
from typing import Any, NamedTuple

import numpy as np

from savor_ros.onboard.sensors.messages.header import Message


class Draft(NamedTuple):
    """A message as its type's name and a dict of fields. Those left out are zero. A nested message
    is a dict, and a list of them holds drafts.
    """

    type: str
    fields: dict[str, Any]


def to_ros(draft: Draft) -> Message:
    """The rclpy message."""
    package, _, name = draft.type.split("/")
    message = getattr(importlib.import_module(f"{package}.msg"), name)()
    _fill(message, draft.fields)
    return message


def _fill(message: Message, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        blank = getattr(message, name)
        if isinstance(value, dict):
            _fill(blank, value)
        elif isinstance(blank, array.array):  # the one form that rclpy takes without a slow check
            data = (
                value if isinstance(value, bytes) else np.asarray(value, blank.typecode).tobytes()
            )
            setattr(message, name, array.array(blank.typecode, data))
        elif isinstance(blank, np.ndarray):
            setattr(message, name, np.asarray(value, blank.dtype).ravel())
        elif isinstance(blank, list):
            items = [to_ros(item) if isinstance(item, Draft) else item for item in value]
            setattr(message, name, items)
        else:
            setattr(message, name, type(blank)(value))
