"""The node that filters the pings of a multibeam or an altimeter."""

import math
import time
from collections import Counter

from savor_ros.core.measurements import Measurement, Ping
from savor_ros.msg import Swath
from savor_ros.onboard.ros.messages import own
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.sensors.denoiser import Denoiser


class MbesDenoiser(SavorNode):
    def __init__(self) -> None:
        super().__init__("mbes_denoiser")
        self._denoiser = Denoiser(self.settings.mbes)
        self._swaths = self.advertise(Swath, "swath", 400)
        TopicFeed.of_measurements(self, "mbes", self._take)
        self.adjustable("input.sound_speed_ratio")
        self.every(0.05, lambda: self._publish(self._denoiser.flush(time.monotonic())))

    def finish(self) -> None:
        self._publish(self._denoiser.flush(math.inf))

    def all_counts(self) -> Counter[str]:
        return self.counts + self._denoiser.counts

    def _take(self, ping: Measurement) -> None:
        assert isinstance(ping, Ping)
        self._publish(self._denoiser.add(ping, time.monotonic()))

    def _publish(self, pings: list[Ping]) -> None:
        for ping in pings:
            self._swaths.publish(to_bytes(own.swath(ping)))
            self.counts["pings"] += 1


def main() -> int:
    return run(MbesDenoiser)
