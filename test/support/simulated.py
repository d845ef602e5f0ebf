"""Runs the core on a simulated dive, with no bag in between."""

from functools import cache

import numpy as np
from support import rendering

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.core.measurements import Ping
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

# Twenty seconds along a pipe. Many tests of the odometry share its images.
PIPELINE = Scenario(
    seed=11, length=14, width=484, height=304, camera_rate=5, ping_rate=20, beams=128
)


def odometry(dive, settings, events=None):
    """Yield each estimate with its tracking frame, and its colour frame or None.

    Without `events`, the dive's images are rendered as they are needed and are not shared. That
    suits a test that stops early, or whose dive no other test flies.
    """
    preprocessor = Preprocessor(settings.camera, dive.rig.calibration)
    denoiser, odometer = Denoiser(settings.mbes), Odometer(settings)
    mounts = dive.rig.mounts
    colours = {}

    def ready(now):
        for ping in denoiser.flush(now):
            odometer.add(ping, mounts[ping.frame_id])
        while estimate := odometer.step(now):
            yield estimate, odometer.frame, colours.pop(estimate.stamp_ns)

    for event in dive.events() if events is None else events:
        data, now = event.data, event.arrival_ns / 1e9
        if event.sensor == "camera":
            used, coloured = preprocessor.select(data.stamp_ns)
            if used:
                frame, colours[data.stamp_ns] = preprocessor.process(
                    data.stamp_ns, data.frame_id, data.pixels(), coloured
                )
                odometer.add_frame(frame, mounts["camera"], now)
        else:
            for measurement in denoiser.add(data, now) if isinstance(data, Ping) else [data]:
                odometer.add(measurement, mounts[event.sensor])
        yield from ready(now)
    yield from ready(float("inf"))


@cache
def prepared(scenario):
    """The dive's frames, denoised pings and other measurements, in the order of their stamps.

    Each is paired with the name of its sensor. They are shared, so change only copies of them.
    """
    settings, items = Settings(), []
    preprocessor = Preprocessor(settings.camera, Dive(scenario).rig.calibration)
    denoiser = Denoiser(settings.mbes)
    for event in rendering.events(scenario):
        data = event.data
        if event.sensor == "camera":
            data = preprocessor.process(data.stamp_ns, data.frame_id, data.pixels(), False)[0]
        given = denoiser.add(data, data.time) if isinstance(data, Ping) else [data]
        items += [(event.sensor, one) for one in given]
    return tuple(sorted(items, key=lambda item: item[1].stamp_ns))


def track(estimates):
    poses = np.array([estimate.odom_from_base for estimate in estimates])
    return Trajectory(np.array([estimate.time for estimate in estimates]), poses)


def ate(estimates, truth):
    """The root mean square of the position's error, after rigid alignment."""
    return evaluate(track(estimates), truth).ate.rmse


def states(estimates):
    """The first letter of each estimate's tracking state."""
    return "".join(estimate.state.value[0] for estimate in estimates)
