"""The follower on the simulator's vehicle, with exact poses and tracks in place of sensors."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import invert, make_pose, pose_to_vector, turn, wrapped, yaw_of
from savor_ros.core.settings.follower import FollowerSettings
from savor_ros.onboard.pipe.follower import COMMAND_PERIOD, FollowerState, LineFollower
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.simulation.dynamics import STEP, SteeredVehicle
from savor_ros.simulation.scenario import Scenario

RADIUS = 40.0  # of the pipe, whose top starts at the origin, heads east and bends left
TOP_OVER_BED = 0.5


class Flight:
    """Each input can be changed or withheld through its attribute. Tracks come 0.3 s late."""

    def __init__(self, start=(0, 1, 3.5), yaw=0.2, current=0.3, toward_deg=90.0, **settings):
        scenario = Scenario(current=current, current_toward_deg=toward_deg)
        self.vehicle = SteeredVehicle(scenario, make_pose(turn(yaw), start), 60)
        self.follower = LineFollower(FollowerSettings(**settings))
        self.pipe, self.odometry = PipeState.TRACKING, TrackingState.TRACKING
        self.bed, self.pipe_top, self.silent = -TOP_OVER_BED, 0.0, set()
        self.odom_from_world, self._tracks = np.eye(4), deque(maxlen=4)
        self.fly(0.5)

    @property
    def now(self):
        return self.vehicle.seconds

    @property
    def angle(self):
        x, y = self.vehicle.world_from_base[:2, 3]
        return np.arctan2(x, RADIUS - y)

    def start(self):
        self.follower.start(self.now)
        return self

    def fly(self, seconds):
        """Gives the commands. `places` gets the metres along, left of and above the pipe."""
        commands, places = [], []
        for _ in range(round(seconds / COMMAND_PERIOD)):
            for _ in range(round(COMMAND_PERIOD / STEP)):
                before = self.vehicle.world_from_base
                self.vehicle.step()
            pose = self.vehicle.world_from_base
            self._feed(pose, pose_to_vector(invert(before) @ pose) / STEP)
            commands.append(self.follower.command(self.now))
            if commands[-1] is not None:
                self.vehicle.command(commands[-1])
            x, y, z = pose[:3, 3]
            places.append((RADIUS * self.angle, RADIUS - np.hypot(x, RADIUS - y), z))
        self.places = np.array(places)
        return commands

    def _feed(self, pose, twist):
        stamp_ns, angle, shift = round(self.now * 1e9), self.angle, self.odom_from_world
        top = RADIUS * np.sin(angle), RADIUS * (1 - np.cos(angle)), self.pipe_top
        pipe = shift @ make_pose(turn(angle), top)
        self._tracks.append(PipeTrack(stamp_ns, self.pipe, pipe, curvature=1 / RADIUS))
        if "odom/fast" not in self.silent:
            estimate = Estimate(stamp_ns, self.odometry, shift @ pose, np.eye(6), twist, np.eye(6))
            self.follower.add_pose(estimate, self.now)
        if "status" not in self.silent:
            self.follower.add_status(self.odometry, pose[2, 3] - self.bed, self.now)
        if "pipe/track" not in self.silent:
            self.follower.add_track(self._tracks[0], self.now)


def are_zero(commands):
    return all(command is not None and not command.any() for command in commands)


@pytest.mark.parametrize(("toward_deg", "offset"), [(0, 0.0), (100, -1.0), (200, 2.0)])
def test_it_holds_speed_height_and_offset_round_a_bend_in_a_current(toward_deg, offset):
    flight = Flight(toward_deg=toward_deg, offset=offset, height=2.5).start()
    flight.fly(18)
    flight.fly(15)
    along, left, up = flight.places.T
    assert (along[-1] - along[0]) / 15 == pytest.approx(0.5 / (1 - offset / RADIUS), abs=0.03)
    assert np.abs(left - offset).max() < 0.15 and np.abs(up - 2.5).max() < 0.15
    assert abs(wrapped(yaw_of(flight.vehicle.world_from_base) - flight.angle)) < np.radians(2)


def test_a_vehicle_that_cannot_sway_is_turned_into_the_current():
    flight = Flight(max_sway=0.0, toward_deg=110).start()
    commands = np.array(flight.fly(20) + flight.fly(15))
    assert not commands[:, 1].any() and np.abs(flight.places[:, 1]).max() < 0.3
    assert yaw_of(flight.vehicle.world_from_base) - flight.angle < np.radians(-20)


def test_a_step_aside_against_the_current_is_taken_without_turning_or_overshooting():
    flight = Flight((0, 0, 3), 0.0).start()
    flight.fly(12)
    flight.follower.settings = replace(flight.follower.settings, offset=-0.9)
    yaw_rates = np.array(flight.fly(12))[:, 5]
    assert np.abs(yaw_rates).max() < np.radians(4)
    assert flight.places[:, 1].min() == pytest.approx(-0.9, abs=0.15)  # as in gusts alone


def test_no_command_exceeds_a_limit():
    limits = {"max_surge": 0.3, "max_sway": 0.2, "max_heave": 0.1, "max_yaw_rate_deg": 5.0}
    flight = Flight((0, -2, 6), -0.8, speed=2.0, max_acceleration=0.2, **limits).start()
    commands = np.array(flight.fly(12))
    assert np.abs(commands).max(axis=0) == pytest.approx([0.3, 0.2, 0.1, 0, 0, np.radians(5)])
    assert np.abs(np.diff(commands[:, :3], axis=0, prepend=0)).max() == pytest.approx(0.02)


def test_it_is_silent_until_started_and_again_soon_after_a_stop():
    flight = Flight()
    assert all(command is None for command in flight.fly(0.5))
    assert flight.start().fly(1)[-1].any()
    flight.follower.stop(flight.now)
    assert are_zero(flight.fly(0.9)) and flight.fly(0.5)[-1] is None


@pytest.mark.parametrize(
    ("name", "bad", "reason"),
    [
        ("pipe", PipeState.LOST, "pipe is lost"),
        ("pipe", PipeState.SEARCHING, "pipe is lost"),
        ("odometry", TrackingState.LOST, "odometry is lost"),
        ("odom_from_world", make_pose(translation=(0, 1, 0)), "jumped"),
        ("odom_from_world", make_pose(turn(0.4)), "jumped"),
    ],
)
def test_a_moments_loss_halts_it_until_it_is_started_again(name, bad, reason):
    flight = Flight().start()
    good = getattr(flight, name)
    assert flight.fly(1)[-1].any()
    setattr(flight, name, bad)
    flight.fly(0.1)
    setattr(flight, name, good)
    assert are_zero(flight.fly(3)[2:]) and reason in flight.follower.reason
    assert flight.start().fly(0.5)[-1].any()


@pytest.mark.parametrize(
    ("topic", "timeout"), [("odom/fast", 0.5), ("status", 1.5), ("pipe/track", 1.5)]
)
@pytest.mark.parametrize(("stale_for", "resumes"), [(1.0, True), (2.5, False)])
def test_a_stale_input_gives_zero_and_only_a_short_gap_is_forgiven(
    topic, timeout, stale_for, resumes
):
    flight = Flight().start()
    flight.silent.add(topic)
    flight.fly(timeout)
    assert are_zero(flight.fly(stale_for)) and topic in flight.follower.reason
    flight.silent.clear()
    assert flight.fly(1)[-1].any() == resumes


def test_tracks_that_keep_coming_with_an_old_stamp_are_stale():
    flight = Flight().start()
    frozen, add = flight._tracks[0], flight.follower.add_track
    flight.follower.add_track = lambda _, now: add(frozen, now)
    assert are_zero(flight.fly(2)[15:])


def test_it_does_not_go_on_after_it_was_itself_held_up():
    flight = Flight().start()
    command, flight.follower.command = flight.follower.command, lambda _: None
    flight.fly(3)
    assert are_zero([command(flight.now)]) and "held up" in flight.follower.reason


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("pipe", PipeState.SEARCHING, "follower.search_time"),
        ("odometry", TrackingState.LOST, "odometry is lost"),
        ("silent", {"status"}, "`status` is silent"),
    ],
)
def test_a_start_is_refused_with_the_reason(name, value, words):
    flight = Flight()
    setattr(flight, name, value)
    flight.fly(2)
    with pytest.raises(InputError, match=words):
        flight.start()
    assert flight.fly(0.1) == [None]


@pytest.mark.parametrize("is_found", [True, False])
def test_a_search_creeps_straight_ahead_for_a_limited_time(is_found):
    flight = Flight(yaw=0.0, current=0.0, search_time=8.0)
    flight.pipe = PipeState.SEARCHING
    flight.fly(0.5)
    flight.start().fly(7)
    assert flight.vehicle.world_from_base[:3, 3] == pytest.approx((1.9, 1, 3.5), abs=0.3)
    flight.pipe = PipeState.TRACKING if is_found else PipeState.SEARCHING
    assert flight.fly(2)[-1].any() == is_found
    assert flight.follower.state is (FollowerState.FOLLOWING if is_found else FollowerState.HALTED)


def test_it_keeps_clear_of_a_bed_that_the_predicted_pipe_dives_under():
    flight = Flight((0, 0, 2), height=2.0).start()
    flight.pipe, flight.pipe_top = PipeState.PREDICTED, -3.0
    flight.fly(20)
    assert (flight.places[:, 2] - flight.bed).min() > 1.25
    flight.bed += 1  # a step up: it slows down until it has climbed
    flight.fly(2.5)
    assert np.diff(flight.places[-2:, 0]) / COMMAND_PERIOD < 0.25
    flight.fly(10)
    assert flight.places[-1, 2] - flight.bed == pytest.approx(1.5, abs=0.2)


def test_it_does_not_fly_on_while_it_sees_neither_pipe_nor_bed():
    flight = Flight().start()
    flight.bed = np.nan
    assert flight.fly(1)[-1].any()
    flight.pipe = PipeState.PREDICTED
    assert are_zero(flight.fly(3)[3:]) and flight.follower.state is FollowerState.HALTED


def test_new_settings_act_at_once():
    flight = Flight((0, 0, 3), 0.0).start()
    flight.follower.settings = replace(flight.follower.settings, speed=0.0, height=4.0)
    flight.fly(15)
    assert flight.places[-1] == pytest.approx((0, 0, 4), abs=0.2)
