"""The motion prior: along its own axes, a vehicle in water keeps the twist that it has.

Each part of the twist is a Gauss–Markov process with its own time constant τ. Over T seconds,

    twist₂ = exp(−T / τ) · twist₁ + noise
    motion = τ · (1 − exp(−T / τ)) · twist₁ + noise

`motion` is the base's shift along the mean of its axes at the two states, or its rotation vector.
So a vehicle keeps its surge through a turn. The shift and the turn are separate factors, since a
sensor may replace one and not the other.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.factors.travel import travel, turn
from savor_ros.core.geometry import Array, pose_from_vector, rotate, skew
from savor_ros.core.optimization.factor import Linearisation, joined_columns
from savor_ros.core.optimization.state import State, pose_columns

LINEAR, ANGULAR = slice(0, 3), slice(3, 6)  # the halves of a twist
TIME_CONSTANTS = np.array([300.0, 30.0, 10.0, 0.5, 0.5, 5.0])  # s; surge lasts, and a roll does not


@dataclass(frozen=True, eq=False)
class MotionPrior:
    half: slice  # `LINEAR` or `ANGULAR`
    keyframes: Array  # (M, 2)
    camera_from_base: Array  # (M, 2, 4, 4)
    spans: Array  # seconds
    roots: Array  # (M, 3, 2, 2) for each axis, whitens the motion and the second twist

    def linearise(self, state: State) -> Linearisation:
        count, jacobian = len(self.spans), np.zeros((len(self.spans), 3, 2, 18))
        axes, shifts, by_poses = travel(state, self.keyframes, self.camera_from_base)
        if self.half == LINEAR:
            backs = axes.swapaxes(2, 3) / 2
            motions = rotate(backs.sum(axis=1), shifts)
            jacobian[:, :, 0, :12] = backs.sum(axis=1) @ by_poses
            jacobian[:, :, 0, 3:6] += backs[:, 0] @ skew(shifts)
            jacobian[:, :, 0, 9:12] += backs[:, 1] @ skew(shifts)
        else:
            motions, by_second = turn(axes)
            jacobian[:, :, 0, 3:6], jacobian[:, :, 0, 9:12] = -by_second, by_second
        kept, reach = (part[:, self.half] for part in decay(self.spans[:, None]))
        first, second = state.twists[self.keyframes, self.half].swapaxes(0, 1)
        errors = np.stack([motions - reach * first, second - kept * first], axis=2)
        own = np.arange(3)
        jacobian[:, own, 0, 12 + own], jacobian[:, own, 1, 12 + own] = -reach, -kept
        jacobian[:, own, 1, 15 + own] = 1.0
        return Linearisation(
            -(self.roots @ errors[..., None]).reshape(count, 6),
            joined_columns(
                pose_columns(self.keyframes).reshape(count, 12),
                state.twist_columns(self.keyframes)[:, :, self.half].reshape(count, 6),
            ),
            (self.roots @ jacobian).reshape(count, 6, 18),
            robust=False,
        )


def decay(seconds: Array | float) -> tuple[Array, Array]:
    """The share of each part of a twist that is left after this time, and the motion that each
    unit of it has made by then."""
    lost = -np.expm1(-seconds / TIME_CONSTANTS)
    return 1 - lost, TIME_CONSTANTS * lost


def step_of(motion: Array, rotation: Array | None = None) -> Array:
    """The pose after a motion (6,) whose shift is along the mean of the axes at its two ends, so
    that a vehicle keeps its surge in a turn. A measured `rotation` replaces the motion's own."""
    step = pose_from_vector(motion)
    if rotation is not None:
        step[:3, :3] = rotation
    step[:3, 3] = (motion[:3] + step[:3, :3] @ motion[:3]) / 2
    return step


def process_noise(spans: Array, walks: Array) -> Array:
    """The covariances (M, 6, 2, 2) of the motion and the twist after these times, for twists whose
    random walks in one second are `walks`."""
    tau = TIME_CONSTANTS
    ratios = spans[:, None] / tau
    lost, lost_twice = -np.expm1(-ratios), -np.expm1(-2 * ratios)
    motion, shared = tau**2 * (ratios - 2 * lost + lost_twice / 2), tau * lost**2 / 2
    matrices = np.stack([motion, shared, shared, lost_twice / 2], axis=2)
    return (matrices * (walks**2 * tau)[..., None]).reshape(-1, 6, 2, 2)
