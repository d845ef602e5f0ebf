"""Closes the loop in one process, with the objects that the nodes hold and no ROS.

Time is the simulator's, so a flight is the same on every computer. The follower's command reaches
the vehicle one period late, in place of the time that the nodes take.
"""

from collections.abc import Iterator
from contextlib import suppress

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import ImuSample, Measurement, Ping
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.odometry.predictor import Predictor
from savor_ros.onboard.pipe.follower import COMMAND_PERIOD, FollowerState, LineFollower
from savor_ros.onboard.pipe.track import PipeTrack
from savor_ros.onboard.pipe.tracker import PipeTracker
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.simulation.dive import CameraImage, Event
from savor_ros.simulation.dynamics import STEP
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.trial import FollowingTrial


class OnboardStack:
    """From the drivers' data to a command. Of the simulator it knows only the stated rig."""

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._mounts = rig.mounts
        self._preprocessor = Preprocessor(settings.camera, rig.calibration)
        self._denoiser, self._odometer = Denoiser(settings.mbes), Odometer(settings)
        self._predictor, self._tracker = Predictor(), PipeTracker(settings.pipe)
        self.follower = LineFollower(settings.follower)
        self.track: PipeTrack | None = None

    def add(self, event: Event, now: float) -> None:
        data = event.data
        if isinstance(data, CameraImage):
            if self._preprocessor.select(data.stamp_ns)[0]:
                frames = self._preprocessor.process(
                    data.stamp_ns, data.frame_id, data.pixels(), False
                )
                self._odometer.add_frame(frames[0], self._mounts["camera"], now)
        elif isinstance(data, Ping):
            self._add_pings(self._denoiser.add(data, now))
        elif isinstance(data, Measurement):
            for admitted in self._odometer.add(data, self._mounts[event.sensor]):
                if isinstance(admitted, ImuSample):
                    self._predictor.add_imu(admitted, self._mounts[event.sensor])

    def command(self, now: float) -> Array | None:
        """`now` is in seconds from the start of the dive."""
        self._add_pings(self._denoiser.flush(now))
        while estimate := self._odometer.step(now):
            self._predictor.add_estimate(estimate)
            self._tracker.add_estimate(estimate)
            self.follower.add_status(estimate.state, estimate.altitude, now)
        if pose := self._predictor.at(START_NS + round(now * 1e9)):
            self.follower.add_pose(pose, now)
        if track := self._tracker.step():
            self.track = track
            self.follower.add_track(track, now)
        return self.follower.command(now)

    def _add_pings(self, pings: list[Ping]) -> None:
        for ping in pings:
            self._odometer.add(ping, self._mounts[ping.frame_id])
            self._tracker.add_ping(ping, self._mounts[ping.frame_id])


def fly(trial: FollowingTrial, stack: OnboardStack) -> Iterator[Array | None]:
    """Start the follower as soon as it accepts, and yield each of its commands.

    It goes on until the route's end or the trial's, also after the follower has halted.
    """
    vehicle, dive, twist = trial.vehicle, trial.dive, None
    while not (trial.has_arrived or trial.is_out_of_time):
        for _ in range(round(COMMAND_PERIOD / STEP)):
            dive.path.add(vehicle.seconds, vehicle.world_from_base)
            vehicle.step()
        if twist is not None:
            vehicle.command(twist)
        for event in dive.new_events():
            stack.add(event, vehicle.seconds)
        yield (twist := stack.command(vehicle.seconds))
        if stack.follower.state is FollowerState.IDLE:
            with suppress(InputError):
                stack.follower.start(vehicle.seconds)
