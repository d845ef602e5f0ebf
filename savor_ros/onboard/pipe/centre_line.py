"""A Kalman filter on a pipe's axis. It runs along the pipe, where another would run in time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.geometry import Array

# The errors that the covariance describes. The first is to the left of the pipe.
ASIDE, HEADING, CURVATURE, HEIGHT, SLOPE = range(5)

_BENDING = 0.02**2 / 20  # 1/m³: a straight pipe may enter a bend of 50 m radius within 20 m
_SAGGING = 0.05**2  # 1/m: its slope may change by 5 % in a metre, as where it dips into the bed
_LEVELLING = 10.0  # m over which a slope is expected to fade
_FIRST_CURVATURE = 1 / 50  # 1/m, one sigma
_FIRST_SLOPE = 0.2  # one sigma, as where a pipe rises out of the bed
_FIRST_PLACE = 0.1  # m, one sigma


@dataclass(frozen=True, eq=False)
class CentreLine:
    """The axis at one place. In plan it continues both ways as an arc."""

    centre: Array  # (3,)
    heading: float
    curvature: float
    slope: float
    covariance: Array  # (5, 5)
    gap: float = math.nan  # under the pipe at this place

    @classmethod
    def through(cls, centre: Array, heading: float, heading_sigma: float) -> "CentreLine":
        sigmas = [_FIRST_PLACE, heading_sigma, _FIRST_CURVATURE, _FIRST_PLACE, _FIRST_SLOPE]
        return cls(centre, heading, 0.0, 0.0, np.diag(np.square(sigmas)))

    @property
    def left(self) -> Array:
        return np.array([-math.sin(self.heading), math.cos(self.heading), 0.0])

    def sigma(self, error: int) -> float:
        return math.sqrt(self.covariance[error, error])

    def station_of(self, point: Array) -> float:
        """How far along the arc its nearest place to the point lies, in plan."""
        east, north, _ = (point - self.centre).tolist()
        cosine, sine = math.cos(self.heading), math.sin(self.heading)
        x, y, bend = east * cosine + north * sine, north * cosine - east * sine, self.curvature
        return math.atan2(bend * x, 1 - bend * y) / bend if bend else x

    def centres(self, stations: Array) -> Array:
        """The axis (N, 3) at these distances along it."""
        half_turns = self.curvature * stations / 2
        chords, bearings = stations * np.sinc(half_turns / np.pi), self.heading + half_turns
        rises = -np.sign(stations) * _LEVELLING * np.expm1(-np.abs(stations) / _LEVELLING)
        steps = [chords * np.cos(bearings), chords * np.sin(bearings), self.slope * rises]
        return self.centre + np.array(steps).T

    def abreast_of(self, point: Array) -> "CentreLine":
        """The line at its nearest place to the point, which may be ahead or behind."""
        s = self.station_of(point)
        half_turn, fading = self.curvature * s / 2, math.exp(-abs(s) / _LEVELLING)
        chord = s * math.sin(half_turn) / half_turn if half_turn else s
        rise, bearing = math.copysign(_LEVELLING * (1 - fading), s), self.heading + half_turn
        step = chord * math.cos(bearing), chord * math.sin(bearing), self.slope * rise
        # The curvature and the slope each take a random walk, which the other errors integrate.
        bend, sag = _BENDING * abs(s), _SAGGING * abs(s)
        carry, added = np.array(
            [
                [
                    [1, s, s * s / 2, 0, 0],
                    [0, 1, s, 0, 0],
                    [0, 0, 1, 0, 0],
                    [0, 0, 0, 1, rise],
                    [0, 0, 0, 0, fading],
                ],
                [
                    [bend * s**4 / 20, bend * s**3 / 8, bend * s * s / 6, 0, 0],
                    [bend * s**3 / 8, bend * s * s / 3, bend * s / 2, 0, 0],
                    [bend * s * s / 6, bend * s / 2, bend, 0, 0],
                    [0, 0, 0, sag * s * s / 3, sag * s / 2],
                    [0, 0, 0, sag * s / 2, sag],
                ],
            ]
        )
        return CentreLine(
            self.centre + step,
            self.heading + 2 * half_turn,
            self.curvature,
            self.slope * fading,
            carry @ self.covariance @ carry.T + added,
            self.gap,
        )

    def seen_at(self, point: Array, sigma: float, drift: float = 0.0) -> "CentreLine":
        """The line after its axis was measured at this point.

        `drift` is the sigma by which `odom` may have slipped since the measurement before.
        """
        line = self.abreast_of(point)
        offset, slip = point - line.centre, np.diag([drift**2, 0, 0, drift**2, 0])
        line = replace(line, covariance=line.covariance + slip)
        return line.told(ASIDE, offset @ line.left, sigma).told(HEIGHT, offset[2], sigma)

    def told(self, error: int, innovation: float, sigma: float) -> "CentreLine":
        """The line after one of its errors was measured."""
        column = self.covariance[error]
        gain = column / (column[error] + sigma**2)
        aside, heading, curvature, height, slope = (gain * innovation).tolist()
        step = -aside * math.sin(self.heading), aside * math.cos(self.heading), height
        return CentreLine(
            self.centre + step,
            self.heading + heading,
            self.curvature + curvature,
            self.slope + slope,
            self.covariance - gain[:, None] * column,
            self.gap,
        )

    def with_new_course(self, heading_sigma: float) -> "CentreLine":
        """The line where a pipe is found again. The ground over it did not foretell its slope."""
        added = np.diag([0, heading_sigma**2, 0, 0, _FIRST_SLOPE**2])
        return replace(self, covariance=self.covariance + added)

    def reversed(self) -> "CentreLine":
        signs = np.array([-1, 1, -1, 1, -1])
        covariance = self.covariance * signs * signs[:, None]
        heading = self.heading + math.pi
        return CentreLine(self.centre, heading, -self.curvature, -self.slope, covariance, self.gap)
