"""Reads a few of a sensor's messages before a replay, for its frame, footprint or calibration."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.discovery import samples
from savor_ros.ashore.replay.problems import PlanProblems
from savor_ros.core.camera import Calibration
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.geometry import Array, transform
from savor_ros.core.measurements import Measurement, Ping, SonarScan
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.configuration.calibration import given_calibration
from savor_ros.onboard.sensors.messages.calibration import calibration_for, trusted_name
from savor_ros.onboard.sensors.messages.header import Message
from savor_ros.onboard.sensors.messages.incoming import to_measurement

T = TypeVar("T")

_PINGS = 40  # enough to see where the swath falls over the whole dive
_CAMERA_INFOS = 8  # enough to see the calibration change
_OTHER_MESSAGES = 4


def sample_measurements(bag: Bag, role: str, topic: str, given: InputSettings) -> list[Measurement]:
    count = _PINGS if role == "mbes" else _OTHER_MESSAGES
    return list(_converted(bag, topic, count, lambda one: to_measurement(role, one, given)))


def usual_frame(measurements: list[Measurement]) -> str:
    return Counter(one.frame_id for one in measurements).most_common(1)[0][0]


def footprint(sample: Measurement) -> Array:
    """What a sonar covers, in its frame: a ping's returns, or a grid over a scan's fan."""
    if isinstance(sample, Ping):
        return sample.points
    assert isinstance(sample, SonarScan)
    ranges = np.linspace(sample.ranges[0], sample.ranges[-1], 8)[1:, None, None]
    bearings = np.linspace(sample.bearings[0], sample.bearings[-1], 32)
    fan = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))])
    return transform(sample.sensor_from_fan, (ranges * fan).reshape(-1, 3))


def read_calibration(
    bag: Bag, image_topic: str, info_topic: str | None, given: InputSettings, problems: PlanProblems
) -> Calibration | None:
    """From the CameraInfo topic if one is used, or else from the settings."""
    calibration = None
    with problems.catching():
        calibration = given_calibration(given, image_topic)
    if given.calibration_file and given.camera_calibration:
        problems.notes.append(
            f"{given.calibration_file} is used, and `input.camera_calibration` is not; "
            "give only the one that is meant"
        )

    def convert(info: Message) -> tuple[Calibration, str | None]:
        return calibration_for(info, image_topic, given), trusted_name(info, image_topic, given)

    if info_topic:
        with problems.catching(info_topic):
            (calibration, caveat), *later = _converted(bag, info_topic, _CAMERA_INFOS, convert)
            problems.notes.extend(filter(None, [caveat]))
            if any(other != calibration for other, _ in later):
                changes = f"{info_topic} changes during the bag; the first is used"
                problems.notes.append(kinds.CAMERA_CALIBRATION.of(changes))
    return calibration


def _converted(bag: Bag, topic: str, count: int, convert: Callable[[Message], T]) -> Iterator[T]:
    """Some of the topic's messages, converted. It is an error only if all of them are bad."""
    errors, tried = [], 0
    for message in samples(bag, topic, count):
        tried += 1
        try:
            converted = convert(message)
        except InputError as error:
            errors.append(error)
        else:
            yield converted
    if len(errors) == tried:
        raise errors[0]
