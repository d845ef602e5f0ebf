"""The IMU: gyros, accelerometers and an attitude filter, of which its driver may give only some.

The accelerometers read the specific force at the IMU's own place, so they feel the vehicle's turns
through the lever arm. Each reading is of one instant, and the earth does not turn.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from savor_ros.core.geometry import Array, rotation_from_rpy
from savor_ros.core.measurements import ImuSample
from savor_ros.simulation.curves import sway
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import during
from savor_ros.simulation.vehicle import GRAVITY, WHOLE, Vehicle

_RESIDUAL_BIASES = (2e-4, 0.01)  # rad/s and m/s², which even a calibrated IMU keeps on each axis
_THRUSTER_TONES_HZ = np.array([17.0, 34.0, 61.0, 93.0])
_VIBRATION_RATE = 0.03  # rad/s to each m/s²


class Imu:
    """The IMU of one dive, whose errors are all drawn when it is made.

    A vector of six holds the gyros, and then the accelerometers.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, scenario = vehicle, vehicle.scenario
        self.stamps_ns = vehicle.path.stamps(scenario.imu_rate)
        random, count = scenario.random("imu"), len(self.stamps_ns)
        self._attitude_errors = self._drawn_attitude_errors(random)
        noise, residual = [], []
        sigmas = scenario.gyro_noise, scenario.accelerometer_noise
        for sigma, bias_sigma in zip(sigmas, _RESIDUAL_BIASES, strict=True):
            noise.append(random.normal(0, sigma, (count, 3)))
            residual.append(random.normal(0, bias_sigma, 3))
        self._noise = np.hstack(noise)
        self.biases = np.hstack(residual) + self._drawn_biases(scenario.random("imu biases"))
        """The true biases (N, 6) at `stamps_ns`, in the IMU's frame."""

    def samples(self, part: slice = WHOLE) -> Iterator[ImuSample]:
        """The samples at this part of `stamps_ns`.

        A rate or an acceleration that the driver does not give is zero, as in its messages.
        """
        vehicle, scenario, stamps = self._vehicle, self._vehicle.scenario, self.stamps_ns[part]
        attitudes = self._attitude_errors[part] @ vehicle.sensor_at("imu", stamps)[:, :3, :3]
        true = [vehicle.twists("imu", stamps)[:, 3:], vehicle.specific_forces("imu", stamps)]
        rates, forces = np.hsplit(np.hstack(true) + (self._noise[part] + self.biases[part]), 2)
        if vibration := vehicle.rig.flaws.vibration:
            tones = vibration * self._tones[part]
            forces += tones[:, :3]
            rates += _VIBRATION_RATE * tones[:, 3:]

        form = scenario.imu_form
        if form == "no-gravity":  # the IMU knows only its own estimate of the vertical
            forces -= GRAVITY * attitudes[:, 2]
        if form in ("rates", "orientation"):
            forces[:] = 0
        if form == "orientation":
            rates[:] = 0
        for index in np.flatnonzero(~during(scenario.imu_gaps, seconds_at(stamps))):
            attitude = None if form in ("raw", "rates") else attitudes[index]
            yield ImuSample(
                int(stamps[index]), FRAMES["imu"], attitude, rates[index], forces[index]
            )

    @cached_property
    def _tones(self) -> Array:
        return _thruster_tones(self._vehicle.scenario.random("vibration"), self.stamps_ns)

    def _drawn_attitude_errors(self, random: np.random.Generator) -> Array:
        """Roll and pitch are good to about 0.1°. The heading starts 1° off, drifts and wanders."""
        scenario, count = self._vehicle.scenario, len(self.stamps_ns)
        errors_deg = random.normal(0, 0.05, (count, 3)) + random.normal(0, (0.05, 0.05, 1.0))
        drift_deg = random.normal(0, scenario.heading_drift_deg)
        errors_deg[:, 2] += drift_deg * seconds_at(self.stamps_ns)
        errors_deg[:, 2] += np.cumsum(random.normal(0, 0.03 / np.sqrt(scenario.imu_rate), count))
        return rotation_from_rpy(np.radians(errors_deg))

    def _drawn_biases(self, random: np.random.Generator) -> Array:
        """Turn-on biases of the chosen sizes in random directions, and random walks from them."""
        scenario = self._vehicle.scenario
        directions = random.standard_normal((2, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        sizes = np.repeat([scenario.gyro_bias, scenario.accelerometer_bias], 3)
        walks = np.repeat([scenario.gyro_bias_walk, scenario.accelerometer_bias_walk], 3)
        steps = random.normal(0, walks / np.sqrt(scenario.imu_rate), (len(self.stamps_ns), 6))
        return sizes * directions.ravel() + np.cumsum(steps, axis=0)


def _thruster_tones(random: np.random.Generator, stamps: Array) -> Array:
    """Six channels with an RMS of one. The tones wander with the throttle, and are aliased."""
    seconds, count = seconds_at(stamps), len(_THRUSTER_TONES_HZ)
    throttle = random.uniform(0.8, 1.2) + sway(random, seconds, 0.1, 9)
    cycles = np.cumsum(throttle * np.diff(seconds, prepend=0))[:, None, None] * _THRUSTER_TONES_HZ
    shares = random.dirichlet(np.ones(count), 6)
    waves = np.sin(2 * np.pi * (cycles + random.random((6, count))))
    return (np.sqrt(2 * shares) * waves).sum(axis=2)
