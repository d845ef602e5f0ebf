"""What is true of a scene's pipes. It is measured on their geometry, however they were laid."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from savor_ros.core.arrays import runs
from savor_ros.core.geometry import Array
from savor_ros.simulation.scene import LaidPipe, Scene

_STEP = 0.05  # m along a pipe's own axis
_BEYOND = 8.0  # m of a pipe's route past each end of the dive
_LANES = np.linspace(-0.6, 0.6, 7)  # radii from the crown, in which a joint may show from above
_ABOVE = 4.0  # m over a pipe, from where it is looked down on
_ON_SURFACE = 0.005  # m


@dataclass(frozen=True, eq=False)
class TruePipe:
    """Places are distances along the centre line, from its first point."""

    role: str  # "main", "twin", "piggyback" or "crossing"
    diameter: float
    centre_line: Array  # (N, 3) in the world
    distance: Array  # (N,)
    spans: list[tuple[float, float, float]]  # start, end and the greatest gap
    burials: list[tuple[float, float, float]]  # start, end and the thickest sand or rock
    mattresses: list[tuple[float, float]]
    crossings: list[float]
    joints: list[tuple[float, float]]  # the place, and the share of its top that shows from above


def true_pipes(scene: Scene, length: float) -> list[TruePipe]:
    """The pipes around a dive that goes this far east, with the main one first."""
    stations = [
        np.arange(
            *(pipe.tube.extent if pipe.role == "crossing" else (-_BEYOND, length + _BEYOND)), _STEP
        )
        for pipe in scene.pipes
    ]
    lines = [pipe.tube.centre(at) for pipe, at in zip(scene.pipes, stations, strict=True)]
    return [
        _measured(scene, pipe, at, line, [other for other in lines if other is not line])
        for pipe, at, line in zip(scene.pipes, stations, lines, strict=True)
    ]


def _measured(
    scene: Scene, pipe: LaidPipe, stations: Array, line: Array, others: list[Array]
) -> TruePipe:
    radius = pipe.tube.half_height
    distance = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    bed = scene.ground.height(line[:, 0], line[:, 1])

    def along(places: Array | tuple[float, float]) -> list[float]:
        return np.interp(places, stations, distance).tolist()

    def stretches(heights: Array) -> list[tuple[float, float, float]]:
        return [
            (float(distance[first]), float(distance[last]), float(heights[first : last + 1].max()))
            for first, last in runs(heights > 0)
        ]

    mattresses = scene.pipe.mattresses if scene.pipe and pipe.role == "main" else []
    joints = pipe.joints[(pipe.joints > stations[0]) & (pipe.joints < stations[-1])]
    return TruePipe(
        pipe.role,
        2 * radius,
        line,
        distance,
        stretches(line[:, 2] - radius - bed),
        stretches(bed - line[:, 2] - radius),
        [(along(extent)[0], along(extent)[1]) for extent in mattresses],
        [float(distance[index]) for other in others for index in _crossings(line, other)],
        [(along(np.array([at]))[0], _share_shown(scene, pipe, at)) for at in joints],
    )


def _crossings(line: Array, other: Array) -> Array:
    """The indices at which a centre line passes from one side of another to the other, in plan."""
    places, others = (part[:, 0] + 1j * part[:, 1] for part in (line, other))
    nearest = cKDTree(other[:-1, :2]).query(line[:, :2])[1]
    offsets = (places - others[nearest]) / np.diff(others)[nearest] * _STEP
    is_left = offsets.imag > _ON_SURFACE
    return np.flatnonzero(np.diff(is_left) & (np.abs(offsets[1:]) < 2 * _STEP))


def _share_shown(scene: Scene, pipe: LaidPipe, station: float) -> float:
    centre, ahead = pipe.tube.centre(np.array([station, station + _STEP]))
    left = np.cross((0, 0, 1), ahead - centre)
    above = centre + np.outer(_LANES * pipe.tube.half_width, left / np.linalg.norm(left))
    above[:, 2] += _ABOVE
    above[:, 2] -= scene.cast(above, np.tile((0.0, 0.0, -1.0), (len(_LANES), 1)))
    return float((np.abs(pipe.tube.clearance(above.T)) < _ON_SURFACE).mean())
