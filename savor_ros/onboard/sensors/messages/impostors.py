"""Tells by its content that a message of a fitting type comes from another kind of sensor."""

import math

import numpy as np

from savor_ros.onboard.sensors.messages.header import Message, type_name, vector

_WIDEST_SWATH = math.radians(220)  # a curved array's is 210°
_LONGEST_PING = 1.0  # s from the first beam to the last


def impostor(role: str, message: Message) -> str | None:
    """Why a topic that sends this is not taken for the role, unless it is named."""
    kind = type_name(message)
    if role == "mbes" and kind == "LaserScan":
        beams = len(message.ranges)
        span, sweep = abs(message.angle_increment) * beams, message.time_increment * beams
        if span > _WIDEST_SWATH:
            return f"it sweeps {math.degrees(span):.0f}°, as a scanning sonar does"
        if sweep > _LONGEST_PING:
            return f"a sweep takes {sweep:.1f} s, as a scanning sonar's does"
    if role == "dvl" and kind == "TwistWithCovarianceStamped" and is_gyroscope(message.twist):
        return "it holds rates of turn and no velocity, as a gyroscope's does"
    return None


def is_gyroscope(twist: Message) -> bool:
    """A TwistWithCovariance of which only the angular half is filled."""
    variances = np.reshape(twist.covariance, (6, 6)).diagonal()
    linear = vector(twist.twist.linear).any() or (variances[:3] > 0).any()
    return not linear and bool(vector(twist.twist.angular).any())
