"""How the stored ground moves when the track and the sonar's mount are corrected."""

import numpy as np

from savor_ros.ashore.refinement.submap import Submap
from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import Array, invert, make_pose, rotate, rotation_from_vector
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.trajectory import Trajectory


def sweeping_poses(
    track: Trajectory, altitudes: Array, keyframes: Array, submaps: list[Submap], found: Array
) -> Array:
    """The refined poses, corrected for the sonar's mount and clock, that place the ground.

    That ground was placed by the rig of its time. A change of the speed of sound is taken as the
    shift that it gives the ground below the vehicle.
    """
    times = track.times
    fans = keyframes[np.isfinite(keyframes["sonar"][:, 0])]
    then = fans[np.maximum(fans["time"].searchsorted(times, "right") - 1, 0)]
    old, sonar = then["parameters"], then["sonar"]
    new = np.tile(found[: layout.COUNT], (len(times), 1))
    centres = [submap.node_times.mean() for submap in submaps]
    clocks = [submap.parameters[layout.SONAR_CLOCK][0] for submap in submaps]
    later = np.interp(times, centres, clocks) - old[:, layout.SONAR_CLOCK][:, 0]

    deeper = (new - old)[:, layout.SOUND_SPEED] * np.nan_to_num(altitudes)[:, None]
    remount = _mount(new, sonar) @ invert(_mount(old, sonar))
    poses = PoseBuffer(times, track.poses).at(times + later)
    return poses @ make_pose(translation=deeper * (0.0, 0.0, -1.0)) @ remount


def _mount(parameters: Array, sonar: Array) -> Array:
    """The transform in `base_link` that moves returns from the stated sonar mount to this one."""
    rotations = rotation_from_vector(parameters[:, layout.SONAR_ROTATION])
    shifts = sonar + parameters[:, layout.SONAR_POSITION] - rotate(rotations, sonar)
    return make_pose(rotations, shifts)
