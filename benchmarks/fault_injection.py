"""What can be wrong with each sensor, as edits of a simulated dive's streams."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array, make_pose, rotation_from_rpy
from savor_ros.simulation.dive import Event
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.recording import write_bag
from savor_ros.simulation.rig import Rig

_ENU_FROM_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
_GRAVITY = 9.80665


@dataclass
class Streams:
    """A dive as its bag will hold it. `onset` is when, in seconds, the fault begins."""

    events: list[Event]
    mounts: dict[str, Array]
    calibration: Calibration
    random: np.random.Generator
    onset: float = 0.0

    def size(self, least: float, most: float, signed: bool = False) -> float:
        sign = self.random.choice([-1, 1]) if signed else 1
        return float(sign * self.random.uniform(least, most))

    def spell(self, lasts: bool = False) -> tuple[float, float]:
        """A random stretch of the dive; with `lasts`, to its end."""
        self.onset = self.size(4, 10)
        return self.onset, np.inf if lasts else self.onset + self.size(4, 9)

    def change(
        self, sensor: str, edit: Callable[[Any], Any], spell: tuple[float, float] = (-1, np.inf)
    ) -> None:
        """An edit that gives None drops the message."""
        kept = []
        for event in self.events:
            if event.sensor == sensor and spell[0] <= _seconds(event.data) < spell[1]:
                event = replace(event, data=edit(event.data))
            kept += [event] * (event.data is not None)
        self.events = kept


Edit = Callable[[Streams], None]


@dataclass(frozen=True)
class Case:
    """One kind of fault, and the preset that it is replayed with."""

    name: str
    preset: str
    causes: tuple[str, ...]  # the codes that name the true cause
    edit: Edit
    sensors: str  # that the bag holds

    def write(self, bag: Path, rig: Rig, events: list[Event], random: np.random.Generator) -> float:
        """Write a sound dive's events with this fault, and give the stamp at which it begins."""
        mounts = {sensor: rig.mounts[sensor] for sensor in self.sensors.split(",")}
        kept = [event for event in events if event.sensor in mounts]
        streams = Streams(kept, mounts, rig.calibration, random)
        self.edit(streams)
        write_bag(bag, streams.events, streams.mounts, streams.calibration)
        return START_NS / 1e9 + streams.onset


def _seconds(data: Any) -> float:
    return float(data.stamp_ns - START_NS) / 1e9


def _turn(*rpy_deg: float) -> Array:
    return rotation_from_rpy(np.radians(rpy_deg))


def _field(sensor: str, name: str, edit: Callable[[Any], Any], when: str = "always") -> Edit:
    """Edit one field of a sensor's messages. `when` is "always", "spell" or "onward"."""

    def one(data: Any) -> Any:
        value = getattr(data, name)
        return data if value is None else replace(data, **{name: edit(value)})

    return lambda s: s.change(
        sensor, one, (-1, np.inf) if when == "always" else s.spell(lasts=when == "onward")
    )


def _scaled(sensor: str, name: str, least: float, most: float) -> Edit:
    def edit(streams: Streams) -> None:
        factor = streams.size(least, most)
        _field(sensor, name, lambda value: value * factor)(streams)

    return edit


def _stalls(sensor: str, lasts: bool = False) -> Edit:
    return lambda streams: streams.change(sensor, lambda _: None, streams.spell(lasts))


def _repeats(sensor: str, *names: str, lasts: bool = False) -> Edit:
    def edit(streams: Streams) -> None:
        held: dict[str, Any] = {}

        def one(data: Any) -> Any:
            if not held and all(getattr(data, name) is not None for name in names):
                held.update({name: getattr(data, name) for name in names})
            return replace(data, **held)

        streams.change(sensor, one, streams.spell(lasts))

    return edit


def _clock(sensor: str, least: float, most: float) -> Edit:
    def edit(streams: Streams) -> None:
        late_ns = round(1e9 * streams.size(least, most, signed=True))
        streams.change(sensor, lambda data: replace(data, stamp_ns=data.stamp_ns + late_ns))

    return edit


def _mounted(sensor: str, axis: int, least: float, most: float) -> Edit:
    """TF has the sensor turned by so many degrees about an axis of the vehicle."""

    def edit(streams: Streams) -> None:
        mount = streams.mounts[sensor]
        turn = _turn(*np.eye(3)[axis] * streams.size(least, most, signed=True))
        streams.mounts[sensor] = make_pose(turn @ mount[:3, :3], mount[:3, 3])

    return edit


def _focal(least: float, most: float) -> Edit:
    def edit(streams: Streams) -> None:
        pinhole, factor = streams.calibration.pinhole, streams.size(least, most)
        pinhole = replace(pinhole, fx=factor * pinhole.fx, fy=factor * pinhole.fy)
        streams.calibration = replace(streams.calibration, pinhole=pinhole)

    return edit


def _pictures(edit: Callable[[Array], Array], when: str = "always") -> Edit:
    def recoded(jpeg: bytes) -> bytes:
        pixels = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)
        assert pixels is not None
        return cv2.imencode(".jpg", edit(pixels))[1].tobytes()

    return _field("camera", "jpeg", recoded, when)


def _skid(streams: Streams) -> None:
    """The vehicle's own frame, richly textured, fills much of the view."""
    share, random = streams.size(0.45, 0.7), streams.random
    frame = cv2.GaussianBlur(random.normal(130, 200, (2000, 2000)), (0, 0), 2)

    def edit(pixels: Array) -> Array:
        rows, columns = round(share * len(pixels)), pixels.shape[1]
        pixels[-rows:] = (frame[:rows, :columns] + random.normal(0, 2, (rows, columns))).clip(
            0, 255
        )
        return pixels

    _pictures(edit)(streams)


def _hull_barometer(streams: Streams) -> None:
    air = streams.size(8e4, 1.1e5)
    _field("pressure", "pressure", lambda _: air + streams.random.normal(0, 3))(streams)


def _blocked_port(streams: Streams) -> None:
    first: Any = next(event.data for event in streams.events if event.sensor == "pressure")
    _field("pressure", "pressure", lambda _: first.pressure + streams.random.normal(0, 30))(streams)


def _gyro_bias(streams: Streams) -> None:
    bias = streams.random.permutation([streams.size(0.03, 0.1, signed=True), 0, 0])
    _field("imu", "angular_velocity", lambda rates: rates + bias)(streams)


def _water_track(streams: Streams) -> None:
    current = np.array([streams.size(0.15, 0.4, True), streams.size(0.15, 0.4, True), 0])
    _field("dvl", "velocity", lambda velocity: velocity + current, "onward")(streams)


def _z_down(world: Array, tells_tf: bool) -> Edit:
    def edit(streams: Streams) -> None:
        flip = _turn(180, 0, 0)
        _field("imu", "world_from_imu", lambda rotation: world @ rotation @ flip)(streams)
        for name in ("angular_velocity", "acceleration"):
            _field("imu", name, lambda vector: flip @ vector)(streams)
        if tells_tf:
            streams.mounts["imu"] = streams.mounts["imu"] @ make_pose(flip)

    return edit


def _cases(sensors: str, preset: str, rows: Iterable[tuple[str, str, Edit]]) -> list[Case]:
    return [Case(name, preset, tuple(codes.split()), edit, sensors) for name, codes, edit in rows]


_SONAR_PLACE = "sonar_misfit sonar_mount out_of_view"
_IMU_FIELDS = "world_from_imu", "angular_velocity", "acceleration"

CASES = [
    *_cases(
        "camera,mbes",
        "default",
        [
            ("camera freezes", "camera_frozen", _repeats("camera", "jpeg")),
            ("camera stalls", "camera_silent", _stalls("camera")),
            ("camera stops for good", "camera_silent", _stalls("camera", lasts=True)),
            ("lamp fails", "coasting lost", _pictures(lambda pixels: pixels * 0, "spell")),
            ("calibrated in air", "camera_calibration", _focal(0.74, 0.76)),
            ("focal length too long", "camera_calibration", _focal(1.1, 1.3)),
            ("sonar repeats", "sonar_frozen", _repeats("mbes", "directions", "ranges")),
            ("sonar stalls", "sonar_silent", _stalls("mbes")),
            (
                "sonar has no returns",
                "no_ranges",
                _field("mbes", "ranges", lambda r: r * np.nan, "spell"),
            ),
            ("sonar back to front", _SONAR_PLACE, _mounted("mbes", 2, 180, 180)),
            ("sonar upside down", _SONAR_PLACE, _mounted("mbes", 0, 180, 180)),
            ("sonar rolled 6–15°", _SONAR_PLACE, _mounted("mbes", 0, 6, 15)),
            ("sonar pitched 8–15°", _SONAR_PLACE, _mounted("mbes", 1, 8, 15)),
            ("sonar's clock 0.4–0.9 s off", "sonar_clock", _clock("mbes", 0.4, 0.9)),
            (
                "sonar mirrored",
                _SONAR_PLACE,
                _field("mbes", "directions", lambda d: d * (1, -1, 1)),
            ),
            ("sonar in feet, alone", "sonar_scale", _scaled("mbes", "ranges", 3.281, 3.281)),
            ("sonar's clock 2–40 s off", "sonar_clock", _clock("mbes", 2, 40)),
        ],
    ),
    *_cases(
        "camera,mbes,imu,pressure",
        "default",
        [
            ("camera back to front", "camera_axes", _mounted("camera", 2, 180, 180)),
            ("camera turned a quarter", "camera_axes", _mounted("camera", 2, 90, 90)),
            ("image mirrored", "camera_axes", _pictures(lambda pixels: pixels[:, ::-1])),
            ("camera's clock 0.4–0.9 s off", "camera_clock", _clock("camera", 0.4, 0.9)),
            ("skid in view", "camera_still", _skid),
            ("sonar in feet", "sonar_scale", _scaled("mbes", "ranges", 3.281, 3.281)),
            ("sonar's ranges two-way", "sonar_scale", _scaled("mbes", "ranges", 2, 2)),
            ("gyro in degrees", "gyro_units", _scaled("imu", "angular_velocity", 57.3, 57.3)),
            ("gyro reversed", "gyro_wrong", _scaled("imu", "angular_velocity", -1, -1)),
            ("gyro biased", "gyro_wrong", _gyro_bias),
            (
                "accelerations in g",
                "acceleration_units",
                _scaled("imu", "acceleration", 1 / _GRAVITY, 1 / _GRAVITY),
            ),
            ("gravity reversed", "imu_gravity", _scaled("imu", "acceleration", -1, -1)),
            ("IMU turned a quarter", "imu_axes", _mounted("imu", 2, 90, 90)),
            ("IMU's clock 0.4–0.9 s off", "imu_clock", _clock("imu", 0.4, 0.9)),
            ("pressure in mbar", "pressure_units", _scaled("pressure", "pressure", 0.01, 0.01)),
            ("pressure port blocked", "pressure_wrong", _blocked_port),
        ],
    ),
    *_cases(
        "camera,mbes,imu,dvl,pressure",
        "dvl",
        [
            ("IMU in NED", "imu_ned", _z_down(_ENU_FROM_NED, tells_tf=True)),
            (
                "IMU in NED, z down, not in TF",
                "imu_gravity imu_axes",
                _z_down(_ENU_FROM_NED, False),
            ),
            ("IMU upside down", "imu_axes", _z_down(np.eye(3), tells_tf=False)),
            ("IMU back to front", "imu_axes", _mounted("imu", 2, 180, 180)),
            (
                "orientation unset",
                "imu_orientation_unset",
                _field("imu", "world_from_imu", lambda _: np.eye(3)),
            ),
            (
                "orientation inverted",
                "imu_orientation",
                _field("imu", "world_from_imu", np.transpose),
            ),
            (
                "orientation sticks",
                "imu_orientation",
                _repeats("imu", "world_from_imu", lasts=True),
            ),
            ("IMU repeats", "imu_frozen", _repeats("imu", *_IMU_FIELDS)),
            ("IMU stalls", "imu_silent", _stalls("imu")),
            ("IMU's clock 2–40 s off", "another_clock", _clock("imu", 2, 40)),
            (
                "DVL says zero without lock",
                "dvl_zeros",
                _field("dvl", "velocity", lambda v: 0.0 * v, "spell"),
            ),
            ("DVL repeats", "dvl_frozen", _repeats("dvl", "velocity")),
            ("DVL stalls", "dvl_no_lock", _stalls("dvl")),
            ("DVL back to front", "dvl_axes", _mounted("dvl", 2, 180, 180)),
            ("DVL turned 45°", "dvl_axes", _mounted("dvl", 2, 45, 45)),
            ("DVL turned 5–15°", "dvl_axes", _mounted("dvl", 2, 5, 15)),
            ("DVL upside down", "dvl_axes", _mounted("dvl", 0, 180, 180)),
            ("DVL left-handed", "dvl_axes", _field("dvl", "velocity", lambda v: v * (1, -1, 1))),
            ("DVL gives the bottom's velocity", "dvl_axes", _scaled("dvl", "velocity", -1, -1)),
            ("DVL in knots", "dvl_units", _scaled("dvl", "velocity", 1.944, 1.944)),
            ("DVL in mm/s", "dvl_units", _scaled("dvl", "velocity", 1000, 1000)),
            (
                "DVL 6–15 % long",
                "scale_disagrees dvl_wrong",
                _scaled("dvl", "velocity", 1.06, 1.15),
            ),
            ("DVL tracks the water", "dvl_wrong", _water_track),
            ("DVL's clock 0.5–0.9 s off", "dvl_clock", _clock("dvl", 0.5, 0.9)),
            ("DVL's clock 2–10 s off", "another_clock", _clock("dvl", 2, 10)),
            ("hull barometer", "pressure_in_hull", _hull_barometer),
            ("pressure in kPa", "pressure_units", _scaled("pressure", "pressure", 1e-3, 1e-3)),
            ("pressure in bar", "pressure_units", _scaled("pressure", "pressure", 1e-5, 1e-5)),
            (
                "pressure falls with depth",
                "pressure_wrong",
                _field("pressure", "pressure", lambda p: 4e5 - p),
            ),
            ("pressure repeats", "pressure_wrong", _repeats("pressure", "pressure", lasts=True)),
            ("pressure stalls", "pressure_silent", _stalls("pressure")),
            ("camera freezes beside a DVL", "camera_frozen", _repeats("camera", "jpeg")),
            (
                "camera turned 10–30° beside a DVL",
                "camera_axes camera_mount",
                _mounted("camera", 2, 10, 30),
            ),
        ],
    ),
    *_cases(
        "imu,dvl,pressure",
        "dvl",
        [
            ("DVL back to front, no camera", "dvl_axes astern", _mounted("dvl", 2, 180, 180)),
            ("DVL turned 45°, no camera", "dvl_axes", _mounted("dvl", 2, 45, 45)),
            ("DVL upside down, no camera", "dvl_axes", _mounted("dvl", 0, 180, 180)),
            ("DVL in feet, no camera", "dvl_wrong", _scaled("dvl", "velocity", 3.281, 3.281)),
        ],
    ),
    *_cases(
        "camera,altimeter,imu",
        "altimeter",
        [
            ("IMU in NED, by altimeter", "imu_ned", _z_down(_ENU_FROM_NED, tells_tf=True)),
            ("IMU back to front, by altimeter", "imu_axes", _mounted("imu", 2, 180, 180)),
            (
                "camera back to front, by altimeter",
                "camera_axes astern",
                _mounted("camera", 2, 180, 180),
            ),
            ("camera turned a quarter, by altimeter", "camera_axes", _mounted("camera", 2, 90, 90)),
            ("altimeter repeats", "sonar_frozen", _repeats("altimeter", "ranges", lasts=True)),
        ],
    ),
]
