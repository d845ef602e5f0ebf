"""The sensors' places on the vehicle and the camera's lens: as they are, and as they are stated."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import (
    Array,
    invert,
    make_pose,
    rotation_from_rpy,
    rotation_from_vector,
    rotation_to_vector,
)
from savor_ros.core.lens_fit import fit_lens
from savor_ros.simulation.flaws import Flaws
from savor_ros.simulation.optics import (
    WATER_INDEX,
    FlatPort,
    fit_calibration,
    sample_pixels,
    unproject,
)
from savor_ros.simulation.scenario import Scenario

FRAMES = {
    "camera": "camera_optical",
    "mbes": "mbes",
    "altimeter": "altimeter",
    "imu": "imu",
    "dvl": "dvl",
    "pressure": "pressure",
    "gnss": "gnss",
    "sonar": "sonar",
    "usbl": "usbl",
}
_DISTORTION = (-0.11, 0.04, 0.0004, -0.0003, 0.0)
_CAMERA_PLACE = np.array([0.3, 0.04, -0.2])
_LINK_FROM_OPTICAL = rotation_from_rpy(np.radians([-90, 0, -90]))


class Rig:
    """The true rig of a scenario, and the flawed one that its TF and CameraInfo state."""

    def __init__(self, scenario: Scenario) -> None:
        self.flaws = flaws = Flaws.of(scenario)
        width, height = scenario.width, scenario.height
        focal = float(width / 2 / np.tan(np.radians(scenario.field_of_view_deg) / 2))
        pinhole = Pinhole(width, height, focal, focal, 0.504 * width - 0.5, 0.495 * height - 0.5)
        self.true_calibration = Calibration(pinhole, "plumb_bob", _DISTORTION)
        """The camera in the water: exact behind a dome, and the best fit behind a flat port."""
        self.port: FlatPort | None = None
        measured = self.true_calibration
        if flaws.flat_port:
            # A shorter lens, so that the middle of the view keeps its scale in the water.
            in_air = replace(pinhole, fx=focal / WATER_INDEX, fy=focal / WATER_INDEX)
            self.port = FlatPort(replace(measured, pinhole=in_air), flaws.flat_port)
            pixels = sample_pixels(pinhole)
            self.true_calibration = fit_calibration(pinhole, self._true_rays(pixels), pixels)
            measured = self.port.lens if flaws.calibrated_in_air else self.true_calibration
        self.calibration = _misstated_lens(measured, flaws)
        """The camera, as CameraInfo states it."""

        dip_deg = (0 if scenario.at_quay else 90) - scenario.camera_tilt_deg
        camera = _mount(_CAMERA_PLACE, scenario.camera_turn_deg, dip_deg)
        camera = camera @ make_pose(_LINK_FROM_OPTICAL)
        mbes_place = _CAMERA_PLACE + np.array([scenario.mbes_ahead, -0.07, -0.05])
        # The fan of either sonar lies in y-z, about z. The altimeter looks along its x.
        nominal = {
            "camera": camera,
            "mbes": _mount(mbes_place, 180, dip_deg=-90 if scenario.at_quay else 0),
            "altimeter": _mount((0.1, -0.1, -0.22), 0, 0 if scenario.at_quay else 90),
            "imu": _mount((0.05, 0.0, 0.03)),
            "dvl": _mount((-0.35, 0.0, -0.25), 180),
            "pressure": _mount((-0.2, 0.0, 0.05)),
            "gnss": _mount((-0.1, 0.0, 0.45)),
            "sonar": _mount((0.32, 0.0, -0.05), 180, scenario.sonar_tilt_deg - 90),
            "odometry": np.eye(4),
            "usbl": _mount((-0.4, 0.15, 0.5)),
        }
        self.mounts = nominal | {
            "camera": _misstated_mount(camera, flaws.camera_mount_error),
            "mbes": _misstated_mount(nominal["mbes"], flaws.mbes_mount_error),
        }
        """Each `base_from_sensor`, as TF states it."""

        axis = scenario.random("mounting").normal(size=3)
        error = axis / np.linalg.norm(axis) * np.radians(scenario.camera_error_deg)
        self.base_from_camera = camera @ make_pose(rotation_from_vector(error))
        """Where the camera really is."""
        self.true_mounts = nominal | {"camera": self.base_from_camera}

    @cached_property
    def corrections(self) -> dict[str, float]:
        """What a perfect estimator finds for each of `core.rig.QUANTITIES`, in SI units."""
        pixels = sample_pixels(self.calibration.pinhole)
        lens = fit_lens(self._true_rays(pixels), self.calibration.pinhole.rays(pixels)[:, :2])
        k1, k2, p1, p2, k3 = self.calibration.distortion
        sonar_shift, sonar_turn = self._against_camera("mbes")
        _, imu_turn = self._against_camera("imu")
        return {
            "focal_length": lens.focal,
            "principal_x": lens.centre_x,
            "principal_y": lens.centre_y,
            "k1": lens.k1 - k1,
            "k2": lens.k2 - k2,
            "p1": lens.p1 - p1,
            "p2": lens.p2 - p2,
            "k3": lens.k3 - k3,
            "readout": self.flaws.readout,
            **dict(zip(("sonar_x", "sonar_y", "sonar_z"), sonar_shift, strict=True)),
            **dict(zip(("sonar_roll", "sonar_pitch", "sonar_yaw"), sonar_turn, strict=True)),
            "sonar_clock": self.flaws.camera_clock_error,
            "sound_speed": 1 / (1 + self.flaws.sound_speed_error) - 1,
            **dict(zip(("imu_roll", "imu_pitch", "imu_yaw"), imu_turn, strict=True)),
            "imu_clock": self.flaws.camera_clock_error,
        }

    def _true_rays(self, pixels: Array) -> Array:
        """The directions in the water behind pixels, as points (N, 2) of the unit plane."""
        if self.port is None:
            return unproject(self.true_calibration, pixels)[:, :2]
        in_air = unproject(self.port.lens, pixels).T
        _, in_water = self.port.refract(in_air / np.linalg.norm(in_air, axis=0))
        return (in_water[:2] / in_water[2]).T

    def _against_camera(self, sensor: str) -> tuple[list[float], list[float]]:
        """The shift and the turn that correct a sensor's mount, if the camera's is held."""
        found = self.mounts["camera"] @ invert(self.base_from_camera) @ self.true_mounts[sensor]
        stated = self.mounts[sensor]
        turn = rotation_to_vector(found[:3, :3] @ stated[:3, :3].T)
        return (found - stated)[:3, 3].tolist(), turn.tolist()


def _misstated_lens(calibration: Calibration, flaws: Flaws) -> Calibration:
    pinhole, (k1, *others) = calibration.pinhole, calibration.distortion
    stated = replace(
        pinhole,
        fx=pinhole.fx * (1 + flaws.focal_error),
        fy=pinhole.fy * (1 + flaws.focal_error),
        cx=pinhole.cx + pinhole.fx * flaws.principal_x_error,
        cy=pinhole.cy + pinhole.fy * flaws.principal_y_error,
    )
    return replace(calibration, pinhole=stated, distortion=(k1 + flaws.k1_error, *others))


def _misstated_mount(mount: Array, error: tuple[float, ...]) -> Array:
    if not any(error):
        return mount
    turn = rotation_from_vector(np.radians(error[3:]))
    return make_pose(turn @ mount[:3, :3], mount[:3, 3] + error[:3])


def _mount(place: Array | tuple[float, ...], roll_deg: float = 0, dip_deg: float = 0) -> Array:
    return make_pose(rotation_from_rpy(np.radians([roll_deg, dip_deg, 0])), place)
