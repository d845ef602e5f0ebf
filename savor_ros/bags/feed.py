"""A bag's messages as core types, in stamp order. Images are decoded ahead, on another thread."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

from savor_ros.bags.reader import Bag
from savor_ros.bags.showing import Show
from savor_ros.bags.survey import Survey
from savor_ros.bags.timeline import in_stamp_order
from savor_ros.bags.workers import Stopwatch, Worker, ahead
from savor_ros.core.calibration import fitted
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame, Measurement
from savor_ros.core.preprocessor import Preprocessor
from savor_ros.messages.header import Message, frame_id
from savor_ros.messages.images import ImageDecoder
from savor_ros.messages.incoming import to_measurement

_IMAGES_AHEAD = 6
_MESSAGES_AHEAD = 4000


class Sighting(NamedTuple):
    frame: Frame
    colour: Frame | None


class _Due(NamedTuple):
    role: str
    row: int
    stamp_ns: int
    sighting: "Future[Sighting | InputError] | None" = None


class Feed:
    """Bad messages are counted, and `notes` tells the first cause for each sensor."""

    def __init__(self, bag: Bag, survey: Survey, stopwatch: Stopwatch) -> None:
        self._bag, self._survey, self._stopwatch = bag, survey, stopwatch
        self.counts: Counter[str] = Counter()
        self._causes: dict[str, str] = {}
        self._mounts = survey.mounts()
        self._fixed: dict[tuple[str, str], Array] = {}
        self._moving = survey.tf.follow(survey.settings.base_frame, survey.frames.values())
        self._decoder = ImageDecoder()
        if survey.calibration is not None:
            self._preprocessor = Preprocessor(survey.settings.camera, survey.calibration)

    @property
    def notes(self) -> list[str]:
        return [
            f"{self.counts[f'{role} messages bad']} message(s) on {self._survey.topics[role]} "
            f"could not be used; the first: {cause}"
            for role, cause in self._causes.items()
        ]

    def items(self, show: Show) -> Iterator[tuple[Sighting | Measurement, Array]]:
        """Each with `base_from_sensor` at its stamp."""
        survey = self._survey
        total = sum(len(stream.rows) for stream in survey.streams.values())
        ordered = show(in_stamp_order(survey.streams, survey.leader), "replaying", total)
        with Worker("images", self._stopwatch, _IMAGES_AHEAD + 1) as worker:
            started = self._with_images_started(ordered, worker)
            for due in ahead(started, _is_image, _IMAGES_AHEAD, _MESSAGES_AHEAD):
                try:
                    item = self._finished(due)
                    frame = (item.frame if isinstance(item, Sighting) else item).frame_id
                    mount = self.mount(due.role, frame, due.stamp_ns)
                except InputError as error:
                    self._count_bad(due.role, error)
                else:
                    self.counts[f"{due.role} messages used"] += 1
                    yield item, mount

    def mount(self, role: str, frame: str, stamp_ns: int) -> Array:
        """`base_from_sensor` at this stamp."""
        if self._moving:
            self._survey.tf.move_to(stamp_ns / 1e9)
        if self._moving or (role, frame) not in self._fixed:
            if len(self._fixed) > 64:
                self._fixed.clear()
            self._fixed[role, frame] = self._mounts.of(role, frame)
        return self._fixed[role, frame]

    def _with_images_started(
        self, ordered: Iterator[tuple[str, int, int]], worker: Worker
    ) -> Iterator[_Due]:
        for role, row, stamp_ns in ordered:
            if role != "image":
                yield _Due(role, row, stamp_ns)
                continue
            used, in_colour = self._preprocessor.select(stamp_ns)
            if not used:
                continue
            try:
                with self._stopwatch.stage("reading"):
                    message = self._bag.message(row)
            except InputError as error:
                self._count_bad(role, error)
            else:
                job = worker.submit(self._preprocess, message, stamp_ns, in_colour)
                yield _Due(role, row, stamp_ns, job)

    def _preprocess(self, message: Message, stamp_ns: int, colour: bool) -> Sighting | InputError:
        assert self._survey.calibration is not None
        try:
            pixels = self._decoder.decode(message, colour, self._preprocessor.reduction)
            fitted(self._survey.calibration, self._decoder.size)
        except InputError as error:
            return error
        frame = frame_id(message.header)
        return Sighting(*self._preprocessor.process(stamp_ns, frame, pixels, colour))

    def _finished(self, due: _Due) -> Sighting | Measurement:
        if due.sighting is not None:
            sighting = due.sighting.result()
            if isinstance(sighting, InputError):
                raise sighting
            return sighting
        with self._stopwatch.stage("reading"):
            message = self._bag.message(due.row)
            measurement = to_measurement(due.role, message, self._survey.settings.input)
        if due.role in self._survey.restamped:
            return replace(measurement, stamp_ns=due.stamp_ns)
        return measurement

    def _count_bad(self, role: str, error: InputError) -> None:
        self.counts[f"{role} messages bad"] += 1
        self._causes.setdefault(role, str(error))


def _is_image(due: _Due) -> bool:
    return due.sighting is not None
