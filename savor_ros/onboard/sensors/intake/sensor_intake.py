"""Gives each sensor's message its time and its mount."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from savor_ros.core.errors import InputError
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import Array
from savor_ros.core.settings import Settings
from savor_ros.core.settings.inputs import POSITION_ROLES
from savor_ros.core.transforms import AXISLESS, Mounts, mount_parameter, mount_text, parse_mount
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.intake.arrival_clock import ArrivalClock
from savor_ros.onboard.sensors.intake.transform_history import TransformHistory

_TIMED_EXACTLY = ("image", "mbes", "sonar")
_LEVEL = "0 0 0 0 0 0"
_Z_DOWN = "0 0 0 180 0 0"  # the DVL makers' frame, on a vehicle's underside
_Z_UP_PACKAGES = ("geometry_msgs/", "nav_msgs/", "dave_interfaces/")
_MAX_FRAMES = 64


@dataclass(frozen=True)
class Sensor:
    topic: str
    type: str
    frame_id: str


class SensorIntake:
    """Resolves stamps and mounts, by the same rules in a replay and in each node.

    Nothing is assumed of an optional sensor (an aid), and it changes nothing for the others.
    """

    def __init__(self, settings: Settings, aids: list[str], tf: TransformHistory) -> None:
        self._settings, self._aids, self.tf = settings, [*aids, *POSITION_ROLES], tf
        self.clock = ArrivalClock()
        self._zero_stamps: Counter[str] = Counter()  # less the others, by role
        self.assumed: dict[str, str] = {}  # as the values of parameters
        self._reasons: dict[str, str] = {}  # why, by the same
        self._frames_to_place: list[str] = []  # the frames that the base must carry
        self._resolved: dict[tuple[str, str], tuple[Array | None, set[str]]] = {}
        self._revision = tf.revision
        self._set_base(settings.base_frame.lstrip("/"))

    @property
    def notes(self) -> list[str]:
        """What is assumed of the mounts."""
        return [*self._reasons.values(), *self._mounts.notes]

    def may_restamp(self, role: str) -> bool:
        return role not in _TIMED_EXACTLY and role not in self._aids

    def stamp_ns(self, role: str, topic: str, stamp_ns: int, arrival_ns: int) -> int:
        """Where a sensor's stamps are mostly zero, its arrivals stand in. Call it in their order.

        Zero means that there is no clock to put the arrival on yet.
        """
        self._zero_stamps[role] += -1 if stamp_ns else 1
        if stamp_ns:
            if role not in self._aids:
                self.clock.hear(role, stamp_ns, arrival_ns)
            return stamp_ns
        if self._zero_stamps[role] <= 0 or not self.may_restamp(role):
            raise InputError(health.zero_stamps(topic))
        return self.clock.stamp_ns(arrival_ns)

    def frames_to_place(self, sensors: Mapping[str, Sensor]) -> list[str]:
        """Those that TF must join to the base."""
        exempt = *AXISLESS, *self._aids
        return [
            sensor.frame_id
            for role, sensor in sensors.items()
            if sensor.frame_id and role not in exempt and not mount_text(self._settings, role)
        ]

    def assume(self, sensors: Mapping[str, Sensor], has_camera: bool) -> None:
        """Make up for what TF lacks, once it has had its time. Whatever it gives later wins."""
        self._frames_to_place = self.frames_to_place(sensors)
        self._find_base()
        # Dead reckoning alone has no camera to disagree with, so the usual mount will do.
        for role in () if has_camera else sorted(sensors.keys() & {"imu", "dvl"}):
            sensor, name = sensors[role], mount_parameter(role)
            try:
                self._mounts.of(role, sensor.frame_id)
            except InputError as error:
                if role not in self._aids and not mount_text(self._settings, role):
                    is_makers = role == "dvl" and not sensor.type.startswith(_Z_UP_PACKAGES)
                    self.assumed[name] = mount = _Z_DOWN if is_makers else _LEVEL
                    self._reasons[name] = f"{sensor.topic}: {error}; meanwhile '{mount}' is assumed"

    def mount(self, role: str, frame_id: str, time: float) -> Array:
        """`base_from_sensor` at this stamp, or an InputError that says what is missing."""
        fixed, moving = self._resolve(role, frame_id)
        if fixed is not None:
            return fixed
        self.tf.move_to(time, moving)
        return self._mounts.of(role, frame_id)

    def is_early(self, role: str, frame_id: str, time: float) -> bool:
        """Whether the sensor's mount moves, and TF has yet to reach this stamp."""
        return self.tf.trails(time, self._resolve(role, frame_id)[1])

    def _resolve(self, role: str, frame_id: str) -> tuple[Array | None, set[str]]:
        """The sensor's mount if it is fixed, and else the links on the way that move."""
        if self._revision != self.tf.revision or len(self._resolved) > _MAX_FRAMES:
            self._find_base()
        if known := self._resolved.get((role, frame_id)):
            return known
        name, moving = mount_parameter(role), set[str]()
        try:
            pose = self._mounts.of(role, frame_id)
        except InputError:
            if name not in self.assumed:
                raise
            pose = parse_mount(name, self.assumed[name])
        else:
            self.assumed.pop(name, None)
            self._reasons.pop(name, None)
            is_by_tf = self.tf.lookup(self.base_frame, frame_id) is not None
            if is_by_tf and not mount_text(self._settings, role):
                moving = self.tf.between(self.base_frame, frame_id) & self.tf.moving
        known = self._resolved[role, frame_id] = None if moving else pose, moving
        return known

    def _find_base(self) -> None:
        self._revision, self._resolved = self.tf.revision, {}
        base = stated = self._settings.base_frame.lstrip("/")
        is_unplaced = (
            self._frames_to_place and self.tf.lookup(stated, self._frames_to_place[0]) is None
        )
        if is_unplaced and stated == Settings.base_frame:
            base = self.tf.vehicle_frame(self._frames_to_place) or stated
        if base == self.base_frame:
            return
        self._set_base(base)
        self.assumed["base_frame"] = base
        self._reasons["base_frame"] = (
            f"TF has no '{stated}' for these sensors; the poses are of '{base}'"
        )
        if base == stated:
            del self.assumed["base_frame"], self._reasons["base_frame"]

    def _set_base(self, base: str) -> None:
        self.base_frame = base
        self._mounts = Mounts(
            replace(self._settings, base_frame=base), self.tf.lookup, self.tf.frames
        )


def restamped(topic: str) -> Fault:
    """What to tell of a sensor whose arrivals stand in for its stamps."""
    zero = health.zero_stamps(topic).at_most(Severity.ADVICE)
    return zero.but(fix=f"{zero.fix}; arrival times stand in")
