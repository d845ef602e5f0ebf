"""Where each sensor sits on the vehicle: from parameters, or else from TF."""

from collections.abc import Callable, Iterable

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, invert, make_pose, rotation_from_rpy
from savor_ros.core.settings import Settings
from savor_ros.core.settings.inputs import POSITION_ROLES

BODY_FROM_OPTICAL = make_pose(rotation_from_rpy((-np.pi / 2, 0.0, -np.pi / 2)))
AXISLESS = ("pressure", "gnss", *POSITION_ROLES)  # sensors with no axes to get wrong

_MAX_LISTED = 20
_MAX_LEVER = 1000.0  # m, and degrees; a larger number is a typing error
_OPTICAL_TOLERANCE = 0.02  # m and rad, for a frame to be another's optical twin


class TransformTree:
    """The newest transform of each frame to its parent."""

    def __init__(self) -> None:
        self.links: dict[str, tuple[str, Array]] = {}  # child: parent, parent_from_child

    def add(self, parent: str, child: str, parent_from_child: Array) -> None:
        self.links[child] = parent, parent_from_child

    def frames(self) -> list[str]:
        return sorted({*self.links, *(parent for parent, _ in self.links.values())})

    def between(self, target: str, source: str) -> set[str]:
        """The frames whose link to their parent lies on the way from one to the other."""
        return set(self._ancestry(target)) ^ set(self._ancestry(source))

    def lookup(self, target: str, source: str) -> Array | None:
        """`target_from_source`, or None when TF does not join them."""
        above_target = self._ancestry(target)
        for frame, frame_from_source in self._ancestry(source).items():
            if frame in above_target:
                return invert(above_target[frame]) @ frame_from_source
        return None

    def _ancestry(self, frame: str) -> dict[str, Array]:
        found: dict[str, Array] = {}
        pose = np.eye(4)
        while frame not in found:  # which also ends a circle
            found[frame] = pose
            frame, parent_from_child = self.links.get(frame, (frame, pose))
            pose = parent_from_child @ pose
        return found


class Mounts:
    """Gives `base_from_sensor`, or says what is missing. `lookup(target, source)` asks TF."""

    def __init__(
        self,
        settings: Settings,
        lookup: Callable[[str, str], Array | None],
        frames: Callable[[], Iterable[str]],
    ) -> None:
        self._settings, self._lookup, self._frames = settings, lookup, frames
        self._base = settings.base_frame.lstrip("/")
        self._given: dict[str, Array | None] = {}
        self._optical = ""
        self.notes: list[str] = []  # what was assumed

    def of(self, role: str, frame_id: str) -> Array:
        name = mount_parameter(role)
        if role not in self._given:
            text = mount_text(self._settings, role)
            self._given[role] = parse_mount(name, text) if text else None
        if (given := self._given[role]) is not None:
            return given
        pose = self._lookup(self._base, frame_id) if frame_id else None
        if pose is None and role in AXISLESS:
            note = (
                f"TF does not place the {role} sensor's frame '{frame_id}', so it is taken to be "
                f"at the origin of '{self._base}'; set `{name}` if it is far from there"
            )
            # The odometry takes only changes of depth.
            matters = self._settings.navigation.dvl or role in POSITION_ROLES
            if matters and note not in self.notes and len(self.notes) < 8:
                self.notes.append(note)
            return np.eye(4)
        if pose is None:
            raise InputError(self._missing(role, frame_id))
        if role == "image" and frame_id != self._optical:
            self._check_optical(frame_id)
            self._optical = frame_id
        return pose

    def _missing(self, role: str, frame_id: str) -> str:
        fix = f"set `{mount_parameter(role)}` to 'x y z roll pitch yaw' in metres and degrees"
        if not frame_id:
            return f"the {role} messages have an empty frame id; set it in the driver, or {fix}"
        frames = sorted(self._frames())
        listed = ", ".join(frames[:_MAX_LISTED]) + (", …" if len(frames) > _MAX_LISTED else "")
        known = f"TF has the frames {listed}" if frames else "TF has no frames at all"
        if frames and self._base not in frames:
            fix = f"set `base_frame` to the vehicle's frame, or {fix}"
        return (
            f"no transform from '{self._base}' to '{frame_id}' ({known}); "
            f"publish it on /tf_static, or {fix}"
        )

    def _check_optical(self, frame_id: str) -> None:
        """A frame with an optical twin in the same place is the camera's body, not its image."""
        for other in () if "optical" in frame_id else self._frames():
            pose = self._lookup(frame_id, other) if "optical" in other else None
            if pose is not None and np.allclose(pose, BODY_FROM_OPTICAL, atol=_OPTICAL_TOLERANCE):
                raise InputError(
                    f"the camera frame '{frame_id}' is not optical, but '{other}' is; make the "
                    "driver stamp its images with that frame, or set `input.camera_mount`"
                )


def mount_parameter(role: str) -> str:
    return f"input.{'camera' if role == 'image' else role}_mount"


def mount_text(settings: Settings, role: str) -> str:
    return getattr(settings.input, mount_parameter(role).removeprefix("input."))


def parse_mount(name: str, text: str) -> Array:
    """The pose of `x y z roll pitch yaw`, in metres and degrees."""
    try:
        values = np.array([float(word) for word in text.strip("[] ").replace(",", " ").split()])
    except ValueError:
        values = np.empty(0)
    if len(values) != 6 or not (np.abs(values) <= _MAX_LEVER).all():
        raise InputError(
            f"parameter '{name}' is {text!r:.60}; set it to six numbers, 'x y z roll pitch yaw' "
            "in metres and degrees, such as '0.2 0 -0.1 180 0 -90'"
        )
    return make_pose(rotation_from_rpy(np.radians(values[3:])), values[:3])
