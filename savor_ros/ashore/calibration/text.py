"""A patch test in words: its table, and what the dive did not show."""

from typing import NamedTuple

import numpy as np

from savor_ros.ashore.calibration.adjustment import Residuals
from savor_ros.ashore.calibration.result import PatchTest
from savor_ros.ashore.calibration.stated_rig import StatedRig
from savor_ros.core.factors import parameters as layout
from savor_ros.core.lens_fit import stated_lens
from savor_ros.core.rig import QUANTITIES

HEADER = ("Quantity", "Value", "Sigma", "Change", "")
_MANOEUVRES = (
    (
        np.r_[layout.FOCAL, layout.CENTRE],
        "roll and pitch by 5° or more while passing over a pipe or a slope, with a multibeam",
    ),
    (np.r_[layout.RADIAL, layout.K3], "run a straight line for a few times the altitude"),
    (np.r_[layout.TANGENTIAL], "turn on the spot through 180°, and run the line back"),
    (np.r_[layout.READOUT], "roll or yaw briskly from side to side"),
    (
        np.r_[layout.SONAR_POSITION, layout.SONAR_ROTATION],
        "cross a pipe, a wreck or a slope, along it and across it, at two altitudes a third apart",
    ),
    (np.r_[layout.SONAR_CLOCK, layout.IMU_CLOCK], "roll from side to side every few seconds"),
    (np.r_[layout.SOUND_SPEED], "run a longer line; or measure it, as the scale rests on it"),
    (np.r_[layout.IMU_ROTATION], "turn on the spot through 180°, and roll from side to side"),
)


class TableRow(NamedTuple):
    label: str
    value: str
    sigma: str
    change: str
    remark: str


def rows(test: PatchTest) -> list[TableRow]:
    """A row for each quantity that was free.

    The focal length and the principal point are in pixels. The sonar's position is from the camera,
    along the base's axes. Rotations are from the stated ones.
    """
    rig, focal = test.rig, test.stated.calibration.pinhole.fx
    start, table = _values(test.stated), []
    for index, quantity in enumerate(QUANTITIES):
        if not rig.prior_sigmas[index]:
            continue
        scale, unit = (
            (focal, "px") if index < layout.CENTRE.stop else (quantity.per_si, quantity.unit)
        )
        sigma, change = rig.sigmas[index] * scale, rig.values[index] * scale
        digits = int(np.clip(1 - np.floor(np.log10(max(sigma, 1e-9))), 0, 6))
        unit = unit if unit in ("", "°") else f" {unit}"
        table.append(
            TableRow(
                quantity.label,
                f"{round(start[index] * scale + change, digits) + 0.0:.{digits}f}{unit}",
                f"± {sigma:.{digits}f}",
                f"{round(change, digits) + 0.0:+.{digits}f}",
                "" if rig.is_shown[index] else "not shown",
            )
        )
    return table


def findings(test: PatchTest) -> list[str]:
    """How well it fits, what stays unknown, and the manoeuvre that would show each."""
    rig, focal = test.rig, test.stated.calibration.pinhole.fx
    (image, ranges), (image_now, ranges_now) = (
        medians(one, focal) for one in (test.before, test.after)
    )
    sentences = [
        f"The median residual went from {image:.2f} to {image_now:.2f} px in the images, and from "
        f"{ranges:.1f} to {ranges_now:.1f} cm in the ranges."
    ]
    if not test.converged:
        sentences.append(
            "The solution did not settle, so do not trust it; calibrate on another dive, or state "
            "the rig more nearly."
        )
    unshown = (rig.prior_sigmas > 0) & ~rig.is_shown
    for indices, manoeuvre in _MANOEUVRES:
        if labels := [QUANTITIES[index].label for index in indices if unshown[index]]:
            sentences.append(f"Not shown: {'; '.join(labels)}. To show it, {manoeuvre}.")
    if not rig.prior_sigmas[layout.SONAR].any():
        sentences.append(
            "The sonar and the speed of sound are as stated; only a multibeam shows them."
        )
    if not rig.is_shown[layout.IMU_ROTATION].any():
        sentences.append("The camera's rotation in the base is as stated; only an IMU shows it.")
    if test.moving:
        sentences.append(
            f"A mount that moved during the dive is left to TF ({', '.join(sorted(test.moving))}); "
            "correct it there."
        )
    return sentences


def medians(residuals: Residuals, focal: float) -> tuple[float, float]:
    """The median residual of the images in pixels, and that of the ranges in centimetres."""
    ranges = np.abs(residuals.range) if len(residuals.range) else np.nan
    return focal * float(np.median(np.hypot(*residuals.image.T))), 100 * float(np.median(ranges))


def _values(rig: StatedRig) -> list[float]:
    """What each of `QUANTITIES` corrects. Rotations are counted from the stated ones."""
    pinhole, (camera_clock, sonar_clock, imu_clock) = rig.calibration.pinhole, rig.clocks
    lens = stated_lens(rig.view, rig.calibration)
    lever = (rig.base_from_sonar - rig.base_from_camera)[:3, 3]
    return [
        *(1.0, pinhole.cx / pinhole.fx, pinhole.cy / pinhole.fx),
        *(lens.k1, lens.k2, lens.p1, lens.p2, lens.k3, rig.readout),
        *(*lever, 0.0, 0.0, 0.0, sonar_clock - camera_clock, rig.sound_speed_ratio),
        *(0.0, 0.0, 0.0, imu_clock - camera_clock),
    ]
