"""The node that filters the pings of a multibeam or an altimeter."""

import math
import time
from collections import Counter

from savor_ros.core.errors import InputError
from savor_ros.core.measurements import Measurement, Ping
from savor_ros.msg import Swath
from savor_ros.onboard.ros.messages import own
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.ros.topics.sound_speed import RATIO, SPEED, SoundSpeedPublisher
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.messages.pings import needs_sound_speed


class MbesDenoiser(SavorNode):
    def __init__(self) -> None:
        super().__init__("mbes_denoiser")
        self._denoiser = Denoiser(self.settings.mbes)
        self._swaths = self.advertise(Swath, "swath", 400)
        self._sonar = TopicFeed.of_measurements(self, "mbes", self._take)
        self._sound_speed, self._newest_ns = SoundSpeedPublisher(self), 0
        self._launched_speed = self.settings.input.sound_speed
        self.adjustable(SPEED, self._check_speed)
        self.adjustable(RATIO)
        self.every(0.05, lambda: self._sound_speed.refresh(self._newest_ns))
        self.every(0.5, self._report_speed)
        self.every(0.05, lambda: self._publish(self._denoiser.flush(time.monotonic())))

    def finish(self) -> None:
        self._publish(self._denoiser.flush(math.inf))

    def all_counts(self) -> Counter[str]:
        return self.counts + self._denoiser.counts

    def _take(self, ping: Measurement) -> None:
        assert isinstance(ping, Ping)
        self._newest_ns = ping.stamp_ns
        self._publish(self._denoiser.add(ping, time.monotonic()))

    def _why_speed_is_unused(self) -> str | None:
        """Why a change to `input.sound_speed` does nothing. Only a ping can show that."""
        ping = self._sonar.newest
        if (
            ping is None
            or needs_sound_speed(ping)
            or self.settings.input.sound_speed == self._launched_speed
        ):
            return None
        return (
            f"`{SPEED}` has no effect, because the driver of {self._sonar.topic} applies a speed "
            f"of sound itself; set `{RATIO}` to the true speed over the driver's"
        )

    def _check_speed(self, _: float) -> None:
        if why := self._why_speed_is_unused():
            raise InputError(why)

    def _report_speed(self) -> None:
        """A speed that was set before the first ping could not be refused."""
        self.faults.report("sound speed", self._why_speed_is_unused(), warning=True)

    def _publish(self, pings: list[Ping]) -> None:
        for ping in pings:
            self._swaths.publish(to_bytes(own.swath(ping)))
            self.counts["pings"] += 1


def main() -> int:
    return run(MbesDenoiser)
