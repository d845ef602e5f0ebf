"""Runs the core on a simulated dive, with no bag in between."""

from savor_ros.core.measurements import Ping
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.preprocessor import Preprocessor


def odometry(dive, settings):
    """Yield each estimate with its tracking frame, and its colour frame or None."""
    preprocessor = Preprocessor(settings.camera, dive.rig.calibration)
    denoiser, odometer = Denoiser(settings.mbes), Odometer(settings)
    mounts = dive.rig.mounts
    colours = {}

    def ready(now):
        for ping in denoiser.flush(now):
            odometer.add(ping, mounts[ping.frame_id])
        while estimate := odometer.step(now):
            yield estimate, odometer.frame, colours.pop(estimate.stamp_ns)

    for event in dive.events():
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
