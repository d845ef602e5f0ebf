"""A bag as the odometry takes it: frames, denoised pings and other measurements, in stamp order."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.timeline import in_stamp_order
from savor_ros.ashore.replay.background import in_background
from savor_ros.ashore.replay.pictures import open_pictures
from savor_ros.ashore.replay.plan import ReplayPlan
from savor_ros.ashore.replay.stopwatch import Stopwatch
from savor_ros.ashore.showing import Show
from savor_ros.core.calibration import fitted
from savor_ros.core.errors import InputError
from savor_ros.core.faults.kinds import MESSAGES_LEFT_OUT
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, Frame, Measurement, Ping
from savor_ros.core.settings.inputs import POSITION_ROLES
from savor_ros.onboard.configuration.mask import read_mask
from savor_ros.onboard.ros.messages.own import as_swath
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.messages.incoming import to_measurement
from savor_ros.onboard.sensors.messages.video import LOST, lost_frames
from savor_ros.onboard.sensors.preprocessor import Preprocessor

_LONGEST_BATCH = 64
_BATCHES_AHEAD = 16


class Delivery(NamedTuple):
    """One frame or measurement, with its sensor's mount."""

    item: Frame | Measurement
    base_from_sensor: Array  # at its stamp
    now_ns: int  # the newest stamp read
    colour: Frame | None = None


class Tally(NamedTuple):
    """The counts, notes and CPU time of reading a whole bag."""

    counts: Counter[str]
    notes: list[str]
    cpu_seconds: dict[str, float]


class Feed:
    """Reads, decodes and preprocesses a bag. Bad messages are counted, with their first cause."""

    def __init__(self, bag: Bag, survey: ReplayPlan) -> None:
        plan = survey  # the argument keeps its released name
        self._bag, self._plan, self._stopwatch = bag, plan, Stopwatch()
        self._counts: Counter[str] = Counter()
        self._causes: dict[str, str] = {}
        lead = plan.streams[plan.leader].lead
        plan.tf.follow(plan.settings.base_frame, plan.frames.values(), lead)
        self._denoiser = Denoiser(plan.settings.mbes)
        self._now_ns = 0
        if plan.calibration is not None:
            given = plan.settings.camera
            self._preprocessor = Preprocessor(given, plan.calibration, read_mask(given.mask))
            camera = plan.streams["image"]
            self._pictures = open_pictures(bag, camera.topic, camera.rows)

    def read_ahead(self, show: Show) -> Generator[list[Delivery] | Tally, None, None]:
        """The same as `batches`, but read by another process. Close it to end that process."""
        return in_background(lambda: self.batches(show), _BATCHES_AHEAD)

    def batches(self, show: Show) -> Iterator[list[Delivery] | Tally]:
        """Lists of deliveries, each ending in an image or a scan; and last the tally."""
        plan, batch = self._plan, []
        total = sum(len(stream.rows) for stream in plan.streams.values())
        ordered = show(in_stamp_order(plan.streams, plan.leader), "replaying", total)
        for role, row, stamp_ns in ordered:
            if role not in POSITION_ROLES:  # they end no wait, so `odom` is the same without them
                jumped = stamp_ns < self._now_ns - TIME_JUMP_NS
                batch += self._pings(self._denoiser.flush, math.inf if jumped else stamp_ns / 1e9)
                self._now_ns = stamp_ns
            try:
                batch += self._image(row) if role == "image" else self._measurement(role, row)
            except InputError as error:
                self._counts[f"{role} messages bad"] += 1
                self._causes.setdefault(role, str(error))
            if role in ("image", "sonar") or len(batch) >= _LONGEST_BATCH:
                yield batch
                batch = []
        yield batch + self._pings(self._denoiser.flush, math.inf)
        notes: list[str] = [
            MESSAGES_LEFT_OUT.worded(
                f"{self._counts[f'{role} messages bad']} message(s) on {plan.topics[role]} "
                f"could not be used; the first: {cause}"
            )
            for role, cause in self._causes.items()
        ]
        if plan.calibration is not None:
            self._counts += self._pictures.finish()
        if self._counts[LOST]:
            notes.append(lost_frames(plan.topics["image"], self._counts[LOST]))
        yield Tally(self._counts + self._denoiser.counts, notes, dict(self._stopwatch.seconds))

    def _image(self, row: int) -> list[Delivery]:
        used, in_colour = self._preprocessor.select(self._now_ns)
        if not used or self._plan.calibration is None:
            return []
        with self._stopwatch.stage("decoding"):
            if (picture := self._pictures.at(row)) is None:
                return []
            pixels = picture.pixels(in_colour, self._preprocessor.reduction)
        fitted(self._plan.calibration, picture.size)
        with self._stopwatch.stage("preprocessing"):
            at = self._now_ns, picture.frame_id
            frame, colour = self._preprocessor.process(*at, pixels, in_colour)
        delivery = self._delivery("image", frame, colour)
        self._counts["image messages used"] += 1
        return [delivery]

    def _measurement(self, role: str, row: int) -> list[Delivery]:
        with self._stopwatch.stage("reading"):
            item = to_measurement(role, self._bag.message(row), self._plan.settings.input)
        if role in self._plan.restamped:
            item = replace(item, stamp_ns=self._now_ns)
        delivery = self._delivery(role, item)
        self._counts[f"{role} messages used"] += 1
        if isinstance(item, Ping):
            return self._pings(self._denoiser.add, item, self._now_ns / 1e9)
        return [delivery]

    def _pings(self, call: Callable[..., list[Ping]], *arguments: object) -> list[Delivery]:
        with self._stopwatch.stage("denoising"):
            pings = call(*arguments)
        return [self._delivery("mbes", as_swath(ping)) for ping in pings]

    def _delivery(
        self, role: str, item: Frame | Measurement, colour: Frame | None = None
    ) -> Delivery:
        mount = self._plan.intake.mount(role, item.frame_id, item.time)
        return Delivery(item, mount, self._now_ns, colour)
