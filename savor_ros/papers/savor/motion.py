"""Translation and yaw between two sparse clouds."""

import numpy as np

from savor_ros.core.geometry import Array, make_pose, rotation_from_vector, skew, transform

_TILT_SIGMA = np.radians(1.0)  # roll and pitch in a step: taken for translation, since unmodelled
_HEAVE_SIGMA = 0.1  # of the step: both clouds take their depth from the same pings


def fit_step(before: Array, now: Array) -> tuple[Array, Array]:
    """The step of `base_link` that maps points seen now onto those before, and its covariance."""
    centre_before, centre_now = before.mean(axis=0), now.mean(axis=0)
    a, b = now - centre_now, before - centre_before
    # The least-squares yaw, which the paper reaches by iteration, has a closed form.
    yaw = np.arctan2((a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum(), (a[:, :2] * b[:, :2]).sum())
    rotation = rotation_from_vector((0.0, 0.0, yaw))
    step = make_pose(rotation, centre_before - rotation @ centre_now)

    scatter = np.mean((transform(step, now) - before) ** 2, axis=0) + 1e-8
    yaw_variance = scatter[:2].mean() / max((a[:, :2] ** 2).sum(), 1e-8)
    centre_variance = scatter / len(now)
    centre_variance[2] += (_HEAVE_SIGMA * np.linalg.norm(step[:3, 3])) ** 2
    lever = np.eye(6)  # a turn about the cloud's centre moves the vehicle
    lever[:3, 3:] = skew(centre_now)
    variances = np.array([*centre_variance, _TILT_SIGMA**2, _TILT_SIGMA**2, yaw_variance])
    return step, lever * variances @ lever.T
