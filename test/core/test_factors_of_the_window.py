"""Each factor's derivatives against small steps, and its residual on exact measurements."""

import cv2
import numpy as np
import pytest

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.attitude import Attitude, SteadyAttitude, SteadyTilt
from savor_ros.core.factors.depth import Climb, Depth
from savor_ros.core.factors.dvl import DvlTravel
from savor_ros.core.factors.gyro import Gyro
from savor_ros.core.factors.inertial import CORRECTIONS, Inertial
from savor_ros.core.factors.motion import ANGULAR, LINEAR, MotionPrior
from savor_ros.core.factors.position_fix import PositionFix
from savor_ros.core.factors.priors import ParameterEvidence, ParameterPrior, PosePrior
from savor_ros.core.factors.relative_pose import RelativePose
from savor_ros.core.factors.reprojection import Reprojection, project
from savor_ros.core.factors.sonar_range import SonarRange
from savor_ros.core.geometry import (
    invert,
    make_pose,
    pose_from_vector,
    rotation_from_vector,
    rotation_to_vector,
    transform,
)
from savor_ros.core.measurements import Ping
from savor_ros.core.optimization.state import State, perturbed
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.rig import QUANTITIES, Lens
from savor_ros.core.sound_speed import at_sound_speed, by_sound_speed
from savor_ros.onboard.odometry.window.pnp import solve_pnp

COUNT = 30
TIMES = np.arange(4.0)


def swaying(times):
    sway = 0.1 * np.sin(np.outer(times, (1, 1.3, 0.7, 1.1, 1.7, 0.9)) + np.arange(6))
    return pose_from_vector(sway + np.outer(times, (0.5, 0, 0, 0, 0, 0)))


def some_state(random):
    points = random.uniform((-1.5, -1.5, 4), (3, 1.5, 6), (COUNT, 3))
    parameters = random.normal(0, 0.02, layout.COUNT)
    twists = random.normal(0, 0.5, (len(TIMES), 6))
    return State(swaying(TIMES), parameters, points, np.zeros(COUNT, int), twists)


def some_factors(random, state):
    keyframes, landmarks = random.integers(4, size=COUNT), np.arange(COUNT)
    pairs = np.column_stack([keyframes % 3, keyframes % 3 + 1])
    sigmas, axes = random.uniform(0.5, 2, COUNT), rotation_from_vector(random.normal(size=3))
    axes, vectors = np.tile(axes, (COUNT, 1, 1)), lambda: random.normal(0, 0.3, (COUNT, 3))
    frames = np.arange(-1, 4.1, 0.2)
    track = PoseBuffer(frames, swaying(frames))
    seen = random.normal(0, 0.3, (COUNT, 2)), random.uniform(-0.5, 0.5, COUNT), sigmas
    stated = np.array([0, 0, 0, -0.1, 0.04, 0.001, 0.002, 0.01, 0.03])
    pings = random.uniform(0.1, 2.9, COUNT), vectors() + np.array([0, 0, 5]), vectors(), vectors()
    steps = invert(state.poses[pairs[:, 0]]) @ state.poses[pairs[:, 1]]
    steps = steps @ pose_from_vector(random.normal(0, 0.1, (COUNT, 6)))
    roots = random.normal(size=(COUNT, 6, 6))
    by_parameters = random.normal(size=(COUNT, 6, layout.COUNT))
    points, shares = np.stack([vectors(), vectors()], axis=1), random.random((COUNT, 2))
    mounts = np.tile(pose_from_vector(random.normal(size=6)), (COUNT, 2, 1, 1))
    inertial = random.normal(size=(COUNT, 6)), random.normal(size=(COUNT, 6, len(CORRECTIONS)))
    by_axis = random.normal(size=(COUNT, 3, 2, 2))
    return {
        "accelerometer": Inertial(pairs, mounts, sigmas, *inertial, by_axis[:, 0]),
        "dvl": DvlTravel(pairs, mounts, vectors(), sigmas),
        "velocity": MotionPrior(LINEAR, pairs, mounts, sigmas, by_axis),
        "rate of turn": MotionPrior(ANGULAR, pairs, mounts, sigmas, by_axis),
        "step": RelativePose(pairs, steps, roots, by_parameters, np.zeros(layout.COUNT)),
        "fix": PositionFix(pairs, shares, points, vectors(), vectors(), slice(3, 6)),
        "climb": Climb(pairs, random.normal(size=COUNT), sigmas),
        "first pose": PosePrior(state.poses[0], random.uniform(1, 2, 6)),
        "evidence": ParameterEvidence(random.normal(size=6), roots[0], random.normal(size=6)),
        "reprojection": Reprojection(
            keyframes, landmarks, *seen, random.normal(0, 0.5, (4, 6)), stated
        ),
        "sonar": SonarRange(landmarks, *pings, vectors(), sigmas, track, TIMES, state.poses),
        "attitude": Attitude(keyframes, axes, vectors(), vectors(), 0.01, sigmas),
        "steady": SteadyAttitude(keyframes, axes, sigmas),
        "tilt": SteadyTilt(pairs, np.stack([vectors(), vectors()], axis=1), sigmas),
        "gyro": Gyro(
            pairs, np.stack([axes, axes], axis=1), vectors(), sigmas, vectors(), 0.01, sigmas
        ),
        "depth": Depth(keyframes, vectors(), random.normal(size=COUNT), sigmas),
        "prior": ParameterPrior(
            random.normal(size=layout.COUNT), random.uniform(1, 2, layout.COUNT)
        ),
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "name", some_factors(np.random.default_rng(0), some_state(np.random.default_rng(0)))
)
def test_every_derivative_matches_a_small_step(name, seed):
    random = np.random.default_rng(seed)
    state = some_state(random)
    factor = some_factors(random, state)[name]
    linear, small = factor.linearise(state), 1e-6
    jacobian, still = linear.dense(state.size), np.zeros((COUNT, 3))
    for column, step in enumerate(small * np.eye(state.size)):
        change = linear.residuals - factor.linearise(state.stepped(step, still)).residuals
        np.testing.assert_allclose(change / small, jacobian[:, :, column], atol=2e-3, rtol=2e-3)
    if linear.points is not None:
        shifts = small * random.normal(size=(COUNT, 3))
        moved = factor.linearise(state.stepped(np.zeros(state.size), shifts))
        expected = np.einsum("mdi,mi->md", linear.point_jacobian, shifts[linear.points])
        np.testing.assert_allclose(linear.residuals - moved.residuals, expected, atol=1e-9)


def test_the_parameters_begin_with_the_published_quantities():
    names = np.array([quantity.name for quantity in QUANTITIES])
    assert len(names) == layout.RIG.stop
    assert names[layout.SONAR_ROTATION].tolist() == ["sonar_roll", "sonar_pitch", "sonar_yaw"]
    singles = layout.K3, layout.READOUT, layout.SONAR_CLOCK, layout.SOUND_SPEED, layout.IMU_CLOCK
    expected = ["k3", "readout", "sonar_clock", "sound_speed", "imu_clock"]
    assert [names[block].item() for block in singles] == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_lens_is_opencvs_plumb_bob_and_undoes_itself(seed):
    random = np.random.default_rng(seed)
    lens = Lens(*random.normal(0, (0.1, 0.02, 0.02, 0.1, 0.05, 0.003, 0.003, 0.05)))
    ideal, gain = random.uniform(-0.5, 0.5, (200, 2)), 1 + lens.focal
    matrix = np.array([[gain, 0, lens.centre_x], [0, gain, lens.centre_y], [0, 0, 1]])
    distortion = np.array([lens.k1, lens.k2, lens.p1, lens.p2, lens.k3])
    rays = np.column_stack([ideal, np.ones(200)])
    seen = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), matrix, distortion)[0][:, 0]
    np.testing.assert_allclose(lens.distort(ideal), seen, atol=1e-12)
    np.testing.assert_allclose(lens.undistort(seen), ideal, atol=1e-5)


def test_a_rolling_shutter_sees_each_row_from_the_pose_of_its_own_time():
    random, readout = np.random.default_rng(0), 0.03
    points, rows = some_state(random).points, random.uniform(-0.5, 0.5, COUNT)
    poses = swaying(1 + readout * rows)
    seen = np.array(
        [project(pose, point[None])[0][0] for pose, point in zip(poses, points, strict=True)]
    )
    frames = np.arange(0, 2, 0.05)
    twists = PoseBuffer(frames, swaying(frames)).twists(np.ones(1))
    first, stated = np.zeros(COUNT, int), np.append(np.zeros(8), readout)
    state = State(swaying(np.ones(1)), np.zeros(layout.COUNT), points, first)

    def worst(stated):
        factor = Reprojection(first, np.arange(COUNT), seen, rows, np.ones(COUNT), twists, stated)
        return factor.linearise(state).errors.max()

    assert worst(stated) < 5e-5 and worst(0 * stated) > 1e-3


def test_a_gyro_mounted_askew_with_a_bias_fits_its_own_parameters():
    mount, bias = np.array([0.03, -0.02, 0.04]), np.array([0.01, 0.02, -0.01])
    poses, parameters = swaying(TIMES), np.zeros(layout.COUNT)
    parameters[layout.IMU_ROTATION], parameters[layout.GYRO_BIAS] = mount, bias
    turns = rotation_to_vector((invert(poses[:-1]) @ poses[1:])[:, :3, :3])
    measured = turns @ rotation_from_vector(mount) + bias
    pairs, axes = np.column_stack([np.arange(3), np.arange(1, 4)]), np.tile(np.eye(3), (3, 2, 1, 1))
    factor = Gyro(pairs, axes, measured, np.ones(3), np.zeros((3, 3)), 0.0, np.ones(3))
    state = State(poses, parameters, np.empty((0, 3)), np.empty(0, int))
    assert factor.linearise(state).errors.max() < 1e-9


def test_a_spline_through_the_images_keeps_the_crests_of_a_roll():
    frames, between = np.arange(0, 6, 0.2), np.arange(0.5, 5.5, 0.2)
    found = PoseBuffer(frames, swaying(frames)).at(between)
    assert np.abs(found - swaying(between)).max() < 5e-5  # straight lines miss by 1.4e-3


def test_poses_between_two_keyframes_follow_them_in_proportion():
    track = PoseBuffer(TIMES, swaying(TIMES))
    moves = perturbed(np.tile(np.eye(4), (2, 1, 1)), np.array([[0.0] * 6, [0.3, 0, 0, 0, 0, 0]]))
    shifts = track.warped(TIMES[[0, 3]], moves).poses - track.poses
    np.testing.assert_allclose(shifts[:, 0, 3], [0, 0.1, 0.2, 0.3], atol=1e-12)


def test_a_faster_sound_stretches_the_ranges_and_the_sines():
    angles, mount = np.radians(np.linspace(-60, 60, 41)), pose_from_vector(np.arange(6.0))
    directions = np.column_stack([0 * angles, np.sin(angles), np.cos(angles)])
    ping = Ping(0, "", directions, 5 / np.cos(angles))
    faster = at_sound_speed(ping, 1.0001)
    np.testing.assert_allclose(faster.ranges, 1.0001 * ping.ranges)
    np.testing.assert_allclose(faster.directions[:, 1], 1.0001 * np.sin(angles), atol=1e-12)
    beams, moved = (transform(mount, one.points) - mount[:3, 3] for one in (ping, faster))
    np.testing.assert_allclose(
        by_sound_speed(beams, mount[:3, 1]), (moved - beams) / 1e-4, atol=0.01
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_pose_settles_though_most_depths_are_wrong_guesses(seed):
    random = np.random.default_rng(seed)
    rays = np.column_stack([random.uniform(-0.5, 0.5, (100, 2)), np.ones(100)])
    true, is_guess = rays * random.uniform(3.2, 4.0, (100, 1)), rays[:, 1] < 0.3
    points = np.where(is_guess[:, None], 5.5 * rays, true)
    offsets = points * np.where(is_guess, 0.3, 0.002)[:, None]
    pose = make_pose(rotation_from_vector(random.normal(0, 0.02, 3)), (0.1, -0.6, 0.0))
    seen = project(pose, true)[0] + random.normal(0, 2e-4, (100, 2))
    start = pose @ make_pose(rotation_from_vector((0.01, 0, 0)), (0, 0.05, 0))
    fit = solve_pnp(start, points, offsets[:, :, None] * offsets[:, None], seen, np.full(100, 2e-4))
    assert fit.inliers.mean() > 0.95
    np.testing.assert_allclose(fit.odom_from_camera, pose, atol=0.01)
