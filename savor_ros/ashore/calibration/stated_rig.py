"""A rig as parameters state it, and how corrections change it."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import Array, make_pose, rotation_from_vector, rotation_to_vector
from savor_ros.core.lens_fit import corrected, distorted, fit_lens, sample_plane, stated_lens
from savor_ros.core.rig import RigEstimate

_SAMPLES = 21  # along each side of the image
_FREE_COEFFICIENTS = 5  # k1, k2, p1, p2 and k3; or a fisheye's four
_SAME_CLOCK = 0.02  # s
_LOOSE_IMU = np.radians(5.0)  # further than this from both others, it is the IMU that is askew


@dataclass(frozen=True, eq=False)
class StatedRig:
    calibration: Calibration
    view: Pinhole  # of the undistorted frames, over which lenses are compared
    readout: float
    sound_speed_ratio: float
    base_from_camera: Array
    base_from_sonar: Array
    base_from_imu: Array
    clocks: Array  # added to the stamps of the camera, the sonar and the IMU

    def corrected(self, values: Array) -> "StatedRig":
        """The rig with these corrections, in the order of `QUANTITIES`.

        The camera's mount and clock do not change.
        """
        return replace(
            self,
            calibration=self._calibration_with(values),
            readout=self.readout + float(values[layout.READOUT][0]),
            sound_speed_ratio=self.sound_speed_ratio * (1 + float(values[layout.SOUND_SPEED][0])),
            base_from_sonar=_moved(
                self.base_from_sonar, values[layout.SONAR_ROTATION], values[layout.SONAR_POSITION]
            ),
            base_from_imu=_moved(self.base_from_imu, values[layout.IMU_ROTATION], np.zeros(3)),
            clocks=self.clocks + np.r_[0.0, values[layout.SONAR_CLOCK], values[layout.IMU_CLOCK]],
        )

    def corrections_to(self, other: "StatedRig") -> Array:
        """The inverse of `corrected`."""
        plane, values = sample_plane(self.view, _SAMPLES), np.zeros(layout.RIG.stop)
        theirs, ours = (
            astuple(fit_lens(plane, self.calibration.pinhole.rays(_pixels(one, plane))[:, :2]))
            for one in (other.calibration, self.calibration)
        )
        values[layout.LENS] = np.subtract(theirs, ours)
        values[layout.READOUT] = other.readout - self.readout
        values[layout.SOUND_SPEED] = other.sound_speed_ratio / self.sound_speed_ratio - 1
        values[layout.SONAR_POSITION] = (other.base_from_sonar - self.base_from_sonar)[:3, 3]
        values[layout.SONAR_ROTATION] = _turn(self.base_from_sonar, other.base_from_sonar)
        values[layout.IMU_ROTATION] = _turn(self.base_from_imu, other.base_from_imu)
        values[layout.SONAR_CLOCK], values[layout.IMU_CLOCK] = (other.clocks - self.clocks)[1:]
        return values

    def referred_to_imu(self, rig: RigEstimate) -> "StatedRig":
        """The same rig, with the IMU as the reference instead of the camera.

        `rig` has the corrections that led here, which were all found against the camera. The IMU
        gives the base its axes, so the camera and the sonar are turned instead of it. If the clocks
        of the sonar and the IMU agree, the camera's clock is the one that is corrected.
        """
        found, turn = self, rig.values[layout.IMU_ROTATION]
        apart = min(np.linalg.norm(turn), np.linalg.norm(turn - rig.values[layout.SONAR_ROTATION]))
        if rig.is_shown[layout.IMU_ROTATION].any() and apart < _LOOSE_IMU:
            back, centre = rotation_from_vector(-turn), self.base_from_camera[:3, 3]
            about_camera = make_pose(back, centre - back @ centre)
            found = replace(
                found,
                base_from_camera=about_camera @ self.base_from_camera,
                base_from_sonar=about_camera @ self.base_from_sonar,
                base_from_imu=_moved(self.base_from_imu, -turn, np.zeros(3)),
            )
        both = np.r_[layout.SONAR_CLOCK, layout.IMU_CLOCK]
        sonar, imu = rig.values[both]
        if rig.is_shown[both].all() and abs(sonar - imu) < _SAME_CLOCK:
            found = replace(found, clocks=self.clocks - imu)
        return found

    def _calibration_with(self, values: Array) -> Calibration:
        """The corrected lens, fitted in the stated model so that a fisheye stays a fisheye."""
        if not values[layout.LENS].any():
            return self.calibration
        stated, plane = stated_lens(self.view, self.calibration), sample_plane(self.view, _SAMPLES)
        ideal = corrected(stated, layout.lens_of(values)).undistort(stated.distort(plane))
        pixels, pinhole = _pixels(self.calibration, plane), self.calibration.pinhole
        model, coefficients = self.calibration.model, self.calibration.distortion
        if model == "equidistant":
            coefficients = coefficients or (0.0,) * 4
        elif len(coefficients) < _FREE_COEFFICIENTS:
            model, coefficients = "plumb_bob", (*coefficients, 0.0, 0.0, 0.0, 0.0, 0.0)[:5]

        def calibration(numbers: Array) -> Calibration:
            zoom, across, down, *free = numbers.tolist()
            found = replace(
                pinhole,
                fx=pinhole.fx * zoom,
                fy=pinhole.fy * zoom,
                cx=pinhole.cx + pinhole.fx * across,
                cy=pinhole.cy + pinhole.fy * down,
            )
            return replace(
                self.calibration,
                pinhole=found,
                model=model,
                distortion=(*free, *coefficients[_FREE_COEFFICIENTS:]),
            )

        start = np.array([1.0, 0.0, 0.0, *coefficients[:_FREE_COEFFICIENTS]])
        fit = least_squares(
            lambda numbers: (_pixels(calibration(numbers), ideal) - pixels).ravel(),
            start,
            method="lm",
        )
        return calibration(fit.x)


def _pixels(calibration: Calibration, plane: Array) -> Array:
    pinhole = calibration.pinhole
    return distorted(calibration, plane) * (pinhole.fx, pinhole.fy) + (pinhole.cx, pinhole.cy)


def _moved(mount: Array, turn: Array, shift: Array) -> Array:
    return make_pose(rotation_from_vector(turn) @ mount[:3, :3], mount[:3, 3] + shift)


def _turn(mount: Array, to: Array) -> Array:
    return rotation_to_vector(to[:3, :3] @ mount[:3, :3].T)
