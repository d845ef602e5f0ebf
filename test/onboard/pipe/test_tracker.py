from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from support.sounded import (
    ALTITUDE,
    MOUNT,
    START_NS,
    dip,
    estimate_at,
    fly,
    on_bed,
    pipe,
    straight,
    vehicle_at,
)

from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose, rotation_from_vector, turn, yaw_of
from savor_ros.core.measurements import Ping
from savor_ros.core.rig import QUANTITIES, RigEstimate
from savor_ros.core.settings.pipe import PipeSettings
from savor_ros.onboard.pipe.centre_line import CentreLine
from savor_ros.onboard.pipe.track import PipeState
from savor_ros.onboard.pipe.tracker import PipeTracker

ALONG_X = on_bed(pipe(lambda x, y: y))


def states(tracks):
    return [state.value for state, _ in groupby(track.state for track in tracks)]


def tops(tracks, state=PipeState.TRACKING):
    return np.array([track.odom_from_pipe[:3, 3] for track in tracks if track.state is state]).T


def line_at(degrees, x0=0.0, y0=0.0):
    angle = np.radians(degrees)
    return lambda x, y: (y - y0) * np.cos(angle) - (x - x0) * np.sin(angle)


def bend(radius):
    """The distance to the left of a bend through the origin, and a path that follows it."""

    def path(t):
        angle = 0.8 * t / radius
        return vehicle_at(radius * np.sin(angle), radius * (1 - np.cos(angle)), angle, t)

    return lambda x, y: radius - np.sign(radius) * np.hypot(x, y - radius), path


@pytest.mark.parametrize("diameter", [0.3, 1.2])
def test_the_offsets_have_their_signs_and_come_with_each_ping(diameter):
    raised = pipe(line_at(-10, y0=-1), diameter, lambda x: 0.25)
    tracks = fly(on_bed(raised), straight(), 6)
    assert states(tracks) == ["searching", "tracking"]
    assert [track.stamp_ns for track in tracks] == [START_NS + n * 10**8 for n in range(1, 60)]
    last = tracks[-1]
    assert last.cross_track == pytest.approx(line_at(-10, y0=-1)(0.8 * 5.9, 0), abs=0.03)
    assert np.degrees(last.heading_error) == pytest.approx(10, abs=1)
    assert last.height == pytest.approx(ALTITUDE - diameter - 0.25, abs=0.02)
    assert (last.diameter, last.gap) == pytest.approx((diameter, 0.25), abs=0.025)
    assert last.ahead[0] == pytest.approx(last.odom_from_pipe[:3, 3])
    assert np.linalg.norm(np.diff(last.ahead, axis=0), axis=1) == pytest.approx(0.5, abs=0.01)
    assert np.linalg.eigvalsh(last.covariance).min() > 0


@pytest.mark.parametrize("degrees", [35, -65, 90, 150])
def test_a_pipe_is_found_at_any_heading_and_points_the_way_that_the_vehicle_does(degrees):
    aside = line_at(degrees, x0=2.5)
    found = [track for track in fly(on_bed(pipe(aside)), straight(), 5) if track.has_pipe]
    assert found and aside(*found[-1].odom_from_pipe[:2, 3]) == pytest.approx(0, abs=0.05)
    assert np.sin(yaw_of(found[-1].odom_from_pipe) - np.radians(degrees)) == pytest.approx(
        0, abs=0.04
    )
    assert abs(found[0].heading_error) < np.pi / 2 + 0.04


@pytest.mark.parametrize("degrees", [0, 45])
def test_a_hovering_vehicle_is_given_a_pipe_to_set_off_along(degrees):
    aside = line_at(degrees, x0=0.8, y0=1.0)
    tracks = fly(on_bed(pipe(aside)), lambda t: vehicle_at(0.4 * max(t - 3, 0), 0, 0, t), 8)
    assert states(tracks) == ["searching", "predicted", "tracking"]
    hovering = tracks[25]
    assert hovering.cross_track == pytest.approx(-1, abs=0.05)
    assert hovering.diameter == pytest.approx(0.6, abs=0.06)
    assert np.radians(max(degrees - 5, 15)) < np.sqrt(hovering.covariance[5, 5])
    assert np.degrees(tracks[-1].heading_error) == pytest.approx(-degrees, abs=2)


def test_a_boulder_seen_while_hovering_is_given_up_once_the_vehicle_moves():
    boulder = pipe(lambda x, y: np.hypot(x - 0.8, y))
    tracks = fly(on_bed(boulder), lambda t: vehicle_at(0.5 * max(t - 2, 0), 0, 0, t), 6)
    assert states(tracks) == ["searching", "predicted", "searching"]


def ridge(height, sigma, y0=0.0):
    return lambda x, y: height * np.exp(-0.5 * ((y - y0) / sigma) ** 2)


NOT_PIPES = {
    "a bare slope": lambda x, y: 0.1 * y,
    "a low ridge": ridge(0.2, 0.12),
    "a ridge": ridge(0.35, 0.25),
    "a steep ridge, off to one side": ridge(0.45, 0.2, y0=2.2),
    "a tall ridge": ridge(0.8, 0.5),
    "a rounded berm": lambda x, y: 0.4 * (1 - (y / 0.9) ** 2).clip(0),
    "ripples": lambda x, y: 0.08 * np.sin(2 * np.pi * y / 0.6),
    "oblique sand waves": lambda x, y: 0.2 * np.sin(2 * np.pi * (y + 0.5 * x) / 1.6),
    "boulders": on_bed(pipe(lambda x, y: np.hypot(x % 1.1 - 0.55, y), 0.7)),
}


@pytest.mark.parametrize("name", NOT_PIPES)
def test_where_there_is_no_pipe_none_is_tracked(name):
    assert states(fly(NOT_PIPES[name], straight(), 5)) == ["searching"]
    if name != "boulders":
        assert states(fly(NOT_PIPES[name], straight(0), 2)) == ["searching"]


@pytest.mark.parametrize("radius", [30, -30])
def test_a_burial_in_a_bend_is_predicted_with_a_growing_covariance(radius):
    aside, path = bend(radius)
    tracks = fly(on_bed(pipe(aside, lift=dip(7, 17))), path, 26)
    assert states(tracks) == ["searching", "tracking", "predicted", "tracking"]
    hidden = [track for track in tracks if track.state is PipeState.PREDICTED]
    sigmas = np.sqrt([track.covariance[0, 0] + track.covariance[1, 1] for track in hidden])
    assert (np.diff(sigmas[10:]) > 0).all() and sigmas[-1] > 10 * sigmas[0]
    assert (np.abs(aside(*tops(hidden, PipeState.PREDICTED)[:2])) < 2 * sigmas).all()
    assert hidden[-1].curvature == pytest.approx(1 / radius, rel=0.2)
    buried = np.ptp(30 * np.arcsin(np.array([7, 17]) / 30))
    assert buried < hidden[-1].unseen < buried + 3 and np.isnan(hidden[-1].gap)
    assert np.abs(aside(*tops(tracks)[:2])).max() < 0.05


def test_a_pipe_that_starts_to_bend_under_cover_is_found_again():
    ground = on_bed(pipe(lambda x, y: y - np.clip(x - 6, 0, None) ** 2 / 100, lift=dip(6, 16)))
    tracks = fly(ground, straight(), 24)
    assert states(tracks) == ["searching", "tracking", "predicted", "tracking"]
    assert tracks[-1].cross_track < -1.5


def test_a_mattress_is_passed_at_the_height_of_the_pipe():
    def mattress(x, y):
        return np.where(np.abs(x - 6.5) < 1.5, 0.8 * np.exp(-((y / 0.9) ** 2)), 0)

    tracks = fly(on_bed(ALONG_X, mattress), straight(), 12)
    assert states(tracks) == ["searching", "tracking", "predicted", "tracking"]
    assert tops(tracks, PipeState.PREDICTED)[2] == pytest.approx(0.6, abs=0.1)


OTHERS = {
    "a crossing": pipe(line_at(60, x0=7), lift=lambda x: 0.6),
    "a shallow crossing": pipe(line_at(25, x0=7)),
    "a twin": pipe(line_at(0, y0=1.2)),
    "a twin that surfaces first": pipe(line_at(0, y0=-1.2), lift=dip(6, 11)),
    "a piggyback line": pipe(line_at(0, y0=0.4), 0.2, lambda x: 0.2 + dip(6, 14)(x)),
    "a ridge of spoil": ridge(0.35, 0.22, y0=0.9),
}


@pytest.mark.parametrize("name", OTHERS)
def test_it_keeps_to_its_own_pipe_beside_another_and_through_a_burial(name):
    own = pipe(line_at(0), lift=dip(6, 14))
    tracks = fly(on_bed(own, OTHERS[name]), straight(1.2), 15.5)
    assert tracks[-1].state is PipeState.TRACKING and "lost" not in states(tracks)
    assert np.abs(tops(tracks)[1]).max() < 0.1
    assert tracks[-1].diameter == pytest.approx(0.6, abs=0.03)


def test_a_pipe_is_not_taken_for_its_own_twin_after_a_jump_of_the_odometry():
    def jumped(estimate):
        step = make_pose(translation=(0, 0.4 * (estimate.time > START_NS / 1e9 + 4), 0))
        return replace(estimate, odom_from_base=step @ estimate.odom_from_base)

    tracks = fly(on_bed(pipe(line_at(0), 0.35)), straight(), 9, posed=jumped)
    assert states(tracks) == ["searching", "tracking", "predicted", "tracking"]
    assert tracks[-1].cross_track == pytest.approx(0, abs=0.03)


def test_a_pipe_in_plain_view_is_taken_up_again_after_the_odometry_has_slipped_round():
    pivot = make_pose(translation=(3.2, 0, 0))
    slip = pivot @ make_pose(turn(np.radians(12)), (0, 0.4, 0)) @ np.linalg.inv(pivot)

    def slipped(estimate):
        step = slip if estimate.time > START_NS / 1e9 + 4 else np.eye(4)
        return replace(estimate, odom_from_base=step @ estimate.odom_from_base)

    last = fly(ALONG_X, straight(), 10, posed=slipped)[-1]
    assert last.state is PipeState.TRACKING
    assert (last.cross_track, last.heading_error) == pytest.approx((0, 0), abs=0.03)


def test_a_stated_diameter_chooses_the_pipe():
    ground = on_bed(ALONG_X, pipe(line_at(0, y0=2), 0.35))
    tracks = fly(ground, straight(), 4, PipeTracker(PipeSettings(diameter=0.32)))
    assert tracks[-1].cross_track == pytest.approx(-2, abs=0.05)


def test_a_pipe_that_ends_is_lost_and_the_next_is_found():
    ground = on_bed(pipe(lambda x, y: np.where(x < 4, y, np.where(x > 10, y - 2, 9))))
    tracks = fly(ground, straight(1.2), 11, PipeTracker(PipeSettings(max_unseen=4)))
    assert states(tracks) == ["searching", "tracking", "predicted", "lost", "tracking"]
    assert 3.8 < max(track.unseen for track in tracks) <= 4


def test_the_pipe_turns_round_with_the_vehicle():
    def path(t):
        return vehicle_at(
            0.8 * (min(t, 4) - max(t - 8, 0)), 0.3, np.pi * np.clip(t / 4 - 1, 0, 1), t
        )

    tracks = fly(ALONG_X, path, 11)
    assert tracks[38].cross_track == pytest.approx(0.3, abs=0.03)
    assert tracks[-1].state is PipeState.TRACKING
    assert tracks[-1].cross_track == pytest.approx(-0.3, abs=0.03)
    assert tracks[-1].heading_error == pytest.approx(0, abs=0.03)
    assert tracks[-1].ahead[-1, 0] < tracks[-1].ahead[0, 0] - 9


def test_it_goes_on_while_estimates_stall_and_is_lost_when_they_stay_away():
    def stalled(seconds):
        return lambda e: None if 0 < e.time - START_NS / 1e9 - 4 < seconds else e

    tracks = fly(ALONG_X, straight(), 9, posed=stalled(2.5))
    assert states(tracks) == ["searching", "tracking"] and len(tracks) == 89
    assert max(abs(track.cross_track) for track in tracks) < 0.2
    tracks = fly(ALONG_X, straight(), 12, posed=stalled(4))
    assert states(tracks) == ["searching", "tracking", "lost", "tracking"]


def test_a_lost_odometry_loses_the_pipe_and_a_new_clock_starts_the_search_again():
    tracker = PipeTracker(PipeSettings())
    assert fly(ALONG_X, straight(), 4, tracker)[-1].state is PipeState.TRACKING
    tracker.add_estimate(estimate_at(straight(), 4.1, TrackingState.LOST))
    assert tracker.step().state is PipeState.LOST
    assert states(fly(ALONG_X, straight(), 4, tracker))[-2:] == ["searching", "tracking"]


def test_the_rigs_corrections_are_applied():
    names = [quantity.name for quantity in QUANTITIES]
    values = np.zeros(len(names))
    values[names.index("sonar_roll")], values[names.index("sonar_y")] = 0.04, 0.05
    rig = RigEstimate(values, 0 * values, 0 * values)
    rotation = rotation_from_vector((0.04, 0, 0)) @ MOUNT[:3, :3]
    true_mount = make_pose(rotation, MOUNT[:3, 3] + (0, 0.05, 0))
    stated = fly(ALONG_X, straight(), 4, mount=true_mount)
    corrected = fly(ALONG_X, straight(), 4, posed=lambda e: replace(e, rig=rig), mount=true_mount)
    assert abs(corrected[-1].cross_track) < 0.02 and abs(stated[-1].cross_track) > 0.15


def test_pings_that_show_nothing_leave_the_pipe_predicted_and_an_altimeter_gives_no_track():
    tracker = PipeTracker(PipeSettings())
    fly(ALONG_X, straight(), 4, tracker)
    down = np.tile([0.0, 0.0, 1.0], (8, 1))
    for tick in range(40, 60):
        ranges = np.where(np.arange(8) < tick % 3, 3.0, np.nan)
        tracker.add_ping(Ping(START_NS + tick * 10**8, "sonar", down, ranges), MOUNT)
        tracker.add_estimate(estimate_at(straight(), tick / 10))
        track = tracker.step()
    assert track.state is PipeState.PREDICTED and abs(track.cross_track) < 0.05

    tracker.reset()
    tracker.add_estimate(estimate_at(straight(), 0))
    tracker.add_ping(Ping(START_NS, "sonar", down[:1], np.ones(1)), MOUNT)
    assert tracker.step() is None


def test_garbage_never_gives_a_number_that_is_not_finite():
    random, tracker, seconds = np.random.default_rng(0), PipeTracker(PipeSettings()), 4.0
    fly(ALONG_X, straight(), seconds, tracker)
    for _ in range(300):
        seconds += random.choice([0.1, 0, -0.3, -2, 5], p=[0.9, 0.04, 0.04, 0.01, 0.01])
        beams, scale = random.choice([5, 20, 300]), random.choice([1e-3, 4, 4, 1e4])
        angles = random.uniform(-1, 1, beams) * random.choice([0, 1, 3])
        directions = np.column_stack([0 * angles, np.sin(angles), np.cos(angles)])
        ranges = scale * (1 + random.choice([0, 0.03, 1]) * random.normal(size=beams))
        stamp_ns = START_NS + round(seconds * 1e9)
        tracker.add_ping(Ping(stamp_ns, "sonar", directions, ranges), MOUNT)
        tracker.add_estimate(estimate_at(straight(random.choice([0.8, 0.8, 0])), seconds - 0.1))
        if track := tracker.step():
            parts = track.odom_from_pipe, track.covariance, track.ahead, track.cross_track
            assert all(np.isfinite(part).all() for part in parts)


@pytest.mark.parametrize("seed", range(5))
def test_a_line_is_the_same_by_any_steps_and_from_either_end(seed):
    random = np.random.default_rng(seed)
    line = CentreLine.through(random.normal(size=3), random.uniform(-3, 3), 0.1)
    line = replace(line, curvature=random.normal(0, 0.05))
    stations = np.sort(random.uniform(0, 12, 2)) * random.choice([-1, 1])
    near, far = line.centres(stations)
    aside = far + 0.7 * turn(line.heading + line.curvature * stations[1])[:, 1]
    assert line.station_of(aside) == pytest.approx(stations[1])
    direct = line.abreast_of(aside)
    for other in (
        line.abreast_of(near).abreast_of(far),
        line.reversed().abreast_of(far).reversed(),
    ):
        assert other.centre == pytest.approx(far)
        assert np.cos(other.heading - direct.heading) == pytest.approx(1)
        assert other.covariance[:3, :3] == pytest.approx(direct.covariance[:3, :3])
