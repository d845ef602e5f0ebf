"""Which poses go out, in which frames, and under which reset counter."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose, pose_from_vector, rotation_from_rpy, turn
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot.poses import Motion
from savor_ros.onboard.autopilot.relay import PoseRelay

INITIALISING, TRACKING, COASTING, LOST = TrackingState
STEP = 0.02
AHEAD = np.array([0.5, 0, 0, 0, 0, 0])
ELSEWHERE = make_pose(turn(1.0), (30, 10, -2))


class Flight:
    """Poses at 50 Hz, each after a status."""

    def __init__(self, pose=ELSEWHERE, **settings):
        self.relay = PoseRelay(AutopilotSettings(**settings), -10.0)
        self.now, self.pose, self.track = 0.0, pose, 1
        self.covariance = np.diag([1.0, 2, 3, 4, 5, 6])

    def fly(self, steps=1, twist=AHEAD, state=TRACKING, heading=None):
        sent = []
        for _ in range(steps):
            self.now += STEP
            self.pose = self.pose @ pose_from_vector(twist * STEP)
            if state:
                self.relay.take_status(state, self.track, self.now)
            if heading is not None:
                self.relay.take_heading(heading, self.now)
            motion = Motion(
                round((self.now + 100) * 1e9), self.pose, self.covariance, twist, self.covariance
            )
            sent += self.relay.relay(motion, self.now)
        return [SimpleNamespace(name=draft.name, **draft.fields) for draft in sent]


def angles(message):
    """Roll, pitch and yaw as aviation has them."""
    return Rotation.from_quat([*message.q[1:], message.q[0]]).as_euler("ZYX")[::-1]


def full(triangle):
    matrix = np.zeros((6, 6))
    matrix[np.triu_indices(6)] = triangle
    return matrix


def test_left_up_and_nose_down_become_negative():
    pose = make_pose(rotation_from_rpy([0.1, 0.2, 0.3]), (1, 2, 3))
    flight = Flight(pose @ pose_from_vector(-STEP * np.arange(1, 7) * 1e-3))
    flight.covariance[[0, 1, 1, 2, 0, 5], [1, 0, 2, 1, 5, 0]] = 0.5
    (sent,) = flight.fly(twist=np.arange(1, 7) * 1e-3)
    assert (sent.x, sent.y, sent.z) == pytest.approx((1, -2, -3), abs=1e-6)
    assert angles(sent) == pytest.approx([0.1, -0.2, -0.3], abs=1e-6)
    twist = sent.vx, sent.vy, sent.vz, sent.rollspeed, sent.pitchspeed, sent.yawspeed
    assert twist == pytest.approx(np.array([1, -2, -3, 4, -5, -6]) * 1e-3)
    for matrix in map(full, (sent.pose_covariance, sent.velocity_covariance)):
        assert matrix.diagonal().tolist() == [1, 2, 3, 4, 5, 6]
        assert (matrix[0, 1], matrix[1, 2], matrix[0, 5]) == (-0.5, 0.5, -0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_three_messages_tell_of_one_motion(seed):
    random = np.random.default_rng(seed)
    pose, twist = pose_from_vector(random.normal(size=6) / 2), random.normal(size=6) / 5
    odometry, estimates, deltas = (
        Flight(pose, message=name).fly(31, twist)
        for name in ("ODOMETRY", "VISION_POSITION_ESTIMATE", "VISION_POSITION_DELTA")
    )
    places = np.array([(one.x, one.y, one.z) for one in odometry])
    position, speed = estimates[-2:]
    assert (position.x, position.y, position.z) == pytest.approx(places[-1])
    assert (position.roll, position.pitch, position.yaw) == pytest.approx(angles(odometry[-1]))
    assert (speed.x, speed.y, speed.z) == pytest.approx((places[-1] - places[-2]) / STEP, abs=0.01)

    place, rotation = places[0], Rotation.from_euler("ZYX", angles(odometry[0])[::-1])
    for delta in deltas:
        assert delta.time_delta_usec == 60_000 and delta.confidence == 100
        place = place + rotation.apply(delta.position_delta)
        rotation = rotation * Rotation.from_rotvec(delta.angle_delta)
    assert place == pytest.approx(places[-1])
    assert rotation.as_euler("ZYX")[::-1] == pytest.approx(angles(odometry[-1]))


@pytest.mark.parametrize(
    "message", ["ODOMETRY", "VISION_POSITION_ESTIMATE", "VISION_POSITION_DELTA"]
)
def test_nothing_is_sent_while_the_pose_cannot_be_trusted(message):
    flight = Flight(message=message)
    assert not flight.fly(5, state=None) + flight.fly(5, state=INITIALISING)
    assert not flight.fly(5, state=COASTING)  # with no scale to coast on
    assert flight.fly(5) and flight.fly(5, state=COASTING)
    assert not flight.fly(5, state=LOST)
    assert flight.fly(5) and flight.fly(150, state=None)
    assert not flight.fly(5, state=None)


def test_coasting_lowers_the_quality_and_keeps_the_counter():
    flight = Flight()
    sent = flight.fly() + flight.fly(state=COASTING) + flight.fly()
    assert [(one.quality, one.reset_counter) for one in sent] == [(100, 1), (30, 1), (100, 1)]


def test_hard_manoeuvres_and_dropped_poses_are_no_jumps():
    flight = Flight()
    sent = flight.fly(20, np.array([-1, 1, 0.5, 0, 0, 1.5])) + flight.fly(20, AHEAD * 4)
    flight.now, flight.pose = flight.now + 0.2, flight.pose @ pose_from_vector(AHEAD * 0.8)
    assert {one.reset_counter for one in sent + flight.fly(5, AHEAD * 4)} == {1}


@pytest.mark.parametrize("lag", [-3, 0, 3], ids=["news first", "together", "pose first"])
@pytest.mark.parametrize("news", ["status", "anchor"])
@pytest.mark.parametrize(
    "jump", [(0.2, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, 0.1)], ids=["moved", "turned"]
)
def test_no_counter_spans_a_jump_whichever_topic_tells_first(jump, news, lag):
    flight, sent = Flight(), []
    for step in range(-5, 6):
        if step == 0:
            flight.pose = flight.pose @ pose_from_vector(np.array(jump, float))
        if step == lag and news == "status":
            flight.track += 1
        elif step == lag:
            flight.relay.take_jump()
        sent += flight.fly()
    counters = [one.reset_counter for one in sent]
    assert len(counters) == 11 and max(counters[:5]) < min(counters[5:])


@pytest.mark.parametrize("event", ["reset", "set_pose", "lost", "respawn", "reboot"])
def test_the_counter_rises_even_if_the_pose_does_not_move(event):
    flight = Flight()
    flight.relay.resets = 254
    assert flight.fly(2, 0 * AHEAD)[-1].reset_counter == 255
    flight.track += event == "reset"
    flight.now += event == "respawn"
    if event == "set_pose":
        flight.relay.take_jump()
    if event == "lost":
        flight.relay.take_status(LOST, flight.track, flight.now)
    if event == "reboot":
        flight.relay.restart()
    assert [one.reset_counter for one in flight.fly(2, 0 * AHEAD)] == [0, 0]


def test_no_delta_spans_a_jump():
    flight = Flight(message="VISION_POSITION_DELTA")
    sent = flight.fly(10)
    flight.pose = np.eye(4)
    sent += flight.fly(10)
    assert [one.position_delta[0] for one in sent] == pytest.approx([0.03] * 6)


def test_the_poses_take_the_autopilots_heading_and_keep_it_through_a_reset():
    flight = Flight()
    flight.covariance = np.diag([4.0, 1, 1, 1, 1, 1])
    for start in (make_pose(turn(1.0)), np.eye(4)):
        flight.pose, flight.track = start, flight.track + 1
        last = flight.fly(100, heading=np.pi / 2)[-1]
        assert (last.x, last.y, angles(last)[2]) == pytest.approx((0, 1, np.pi / 2), abs=1e-6)
    assert full(last.pose_covariance).diagonal()[:2] == pytest.approx([1, 4])
    assert last.reset_counter == 2


def test_a_lasting_disagreement_turns_the_frame_about_the_vehicle():
    flight = Flight()
    before = flight.fly(1, 0 * AHEAD, heading=-1.0)[-1]
    assert (before.x, before.y) == pytest.approx((30, -10))
    assert flight.fly(200, 0 * AHEAD, heading=-0.9)[-1].reset_counter == 1
    assert flight.fly(50, 0 * AHEAD, heading=0.0)[-1].reset_counter == 1
    after = flight.fly(60, 0 * AHEAD, heading=0.0)[-1]
    assert (after.x, after.y, angles(after)[2]) == pytest.approx((30, -10, 0), abs=1e-6)
    assert after.reset_counter == 2


def test_the_first_pose_waits_a_while_for_the_heading_unless_that_is_turned_off():
    waiting, told, plain = Flight(), Flight(), Flight(align_heading=False)
    for flight in (waiting, told, plain):
        flight.now = -10.0
    assert told.fly(heading=0.0) and not waiting.fly(149) and waiting.fly(2)
    assert angles(plain.fly(heading=0.0)[0])[2] == pytest.approx(-1.0)


def test_a_lower_rate_leaves_poses_out_evenly():
    assert set(np.diff([one.time_usec for one in Flight(rate=10.0).fly(50)])) == {100_000}


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e40])
def test_a_number_that_mavlink_cannot_hold_is_refused(value):
    flight = Flight()
    flight.covariance[2, 2] = value
    with pytest.raises(InputError, match="not finite"):
        flight.fly()
