"""The conversation with a stand-in autopilot, on a clock that the test turns."""

import numpy as np
import pytest
from support.autopilot import SOUND, StandIn, distance, frame, heartbeat, imu, mavlink

from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose, turn
from savor_ros.core.measurements import ImuSample
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot.poses import Motion
from savor_ros.onboard.autopilot.session import AutopilotSession

PX4 = mavlink.MAV_AUTOPILOT_PX4
EPOCH_NS = 1_800_000_000 * 10**9
DELTA = {"message": "VISION_POSITION_DELTA"}


class Talk:
    def __init__(self, autopilot, **settings):
        self.autopilot, self.readings = autopilot, []
        self.session = AutopilotSession(AutopilotSettings(autopilot.url, **settings), "base", 0.0)
        self.ticks, self.boot = 0, -1000

    def run(self, seconds, is_on=True, extra=b"", period=1):
        """In ticks of 20 ms, with the IMU at each `period` of them."""
        autopilot = self.autopilot
        for _ in range(round(seconds * 50)):
            self.ticks += 1
            now, clock_ns = self.ticks / 50, EPOCH_NS + self.ticks * 20_000_000
            if is_on and self.ticks % 50 == 2:
                autopilot.beat()
                autopilot.send(extra)
            if is_on and self.ticks % period == 0:
                autopilot.send(imu((self.ticks - self.boot) * 20, source=autopilot.source))
            self.readings += self.session.poll(now, lambda at=clock_ns: at)
            if self.ticks % 10 == 0:
                self.session.relay.take_status(TrackingState.TRACKING, 1, now)
                still = Motion(clock_ns, np.eye(4), np.eye(6), np.zeros(6), np.eye(6))
                self.session.send_pose(still, now)
            autopilot.listen()
        return self.session.faults(now)

    def asked_rates(self):
        commands = self.autopilot.heard["COMMAND_LONG"]
        return {
            mavlink.mavlink_map[one.param1].msgname: round(1e6 / one.param2)
            for one in commands
            if one.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        }


@pytest.fixture
def talk():
    made = []

    def make(*details, **settings):
        made.append(Talk(StandIn(*details), **settings))
        return made[-1]

    yield make
    for one in made:
        one.session.close()
        one.autopilot.__exit__()


def version(*release):
    number = int.from_bytes(bytes([*release, 255]), "big")
    return frame("autopilot_version", 0, number, 0, 0, 0, *3 * [bytes(8)], 0, 0, 0)


def test_it_only_asks_and_speaks_as_part_of_the_vehicle(talk):
    one = talk(SOUND, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 7)
    assert one.run(12, extra=frame("timesync", 0, 123, source=(7, 1))) == []
    heard = one.autopilot.heard
    assert set(heard) == {"HEARTBEAT", "ODOMETRY", "TIMESYNC", "PARAM_REQUEST_READ", "COMMAND_LONG"}
    commands = {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAV_CMD_REQUEST_MESSAGE}
    assert {message.command for message in heard["COMMAND_LONG"]} == commands
    last = heard["ODOMETRY"][-1]
    assert last.get_srcSystem() == 7
    assert last.get_srcComponent() == mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
    assert last.frame_id == mavlink.MAV_FRAME_LOCAL_FRD
    assert last.child_frame_id == mavlink.MAV_FRAME_BODY_FRD
    assert last.estimator_type == mavlink.MAV_ESTIMATOR_TYPE_VIO
    assert (heard["TIMESYNC"][0].ts1, heard["TIMESYNC"][0].tc1) == (123, EPOCH_NS + 40_000_000)


def test_a_climbing_turn_to_port_arrives_whole_with_negative_y_z_and_yaw(talk):
    one, twist = talk(align_heading=False), np.array([0.5, 0, 0.1, 0, 0, 0.5])
    one.session.poll(0.0, lambda: 0)
    for step in range(101):  # a radian of a circle of 1 m
        now, yaw = step / 50, step / 100
        pose = make_pose(turn(yaw), (np.sin(yaw), 1 - np.cos(yaw), 0.1 * now))
        one.session.relay.take_status(TrackingState.TRACKING, 1, now)
        one.session.send_pose(Motion(step * 20_000_000, pose, np.eye(6), twist, np.eye(6)), now)
        one.autopilot.listen()
    sent = one.autopilot.heard["ODOMETRY"]
    assert len(sent) == 101 and len({message.reset_counter for message in sent}) == 1
    last = sent[-1]
    assert (last.x, last.y, last.z) == pytest.approx((np.sin(1), np.cos(1) - 1, -0.2))
    assert last.q == pytest.approx([np.cos(0.5), 0, 0, -np.sin(0.5)])
    assert (last.vx, last.vy, last.vz, last.yawspeed) == pytest.approx((0.5, 0, -0.1, -0.5))


@pytest.mark.parametrize("message", ["VISION_POSITION_ESTIMATE", "VISION_POSITION_DELTA"])
def test_the_older_messages_reach_the_wire(talk, message):
    one = talk(message=message)
    one.run(1)
    assert len(one.autopilot.heard[message]) >= 4 and "ODOMETRY" not in one.autopilot.heard


def test_it_asks_for_slow_streams_and_leaves_fast_ones_alone(talk):
    one = talk()
    one.run(5)
    assert one.asked_rates() == {"AHRS": 10, "SCALED_PRESSURE2": 10, "DISTANCE_SENSOR": 10}
    one.autopilot.heard.clear()
    assert [fault.subject for fault in one.run(3, period=25)] == ["ATTITUDE", "RAW_IMU"]
    assert one.asked_rates() == {"ATTITUDE": 50, "RAW_IMU": 50}
    quiet = talk(imu_rate=0.0)
    assert quiet.run(5, period=25) == [] and quiet.asked_rates() == {}


@pytest.mark.parametrize(
    ("changes", "settings", "named"),
    [
        ({"VISO_TYPE": 0, "EK3_SRC1_POSXY": 3}, {}, "VISO_TYPE EK3_SRC1_POSXY"),
        ({"EK3_SRC1_POSXY": 3, "EK3_SRC2_POSXY": 6}, {}, ""),
        ({"EK3_SRC1_POSXY": 0}, DELTA, ""),
        ({"EK3_SRC1_VELXY": 0}, DELTA, "EK3_SRC1_VELXY"),
        ({"AHRS_EKF_TYPE": 2, "EK3_ENABLE": 0}, {}, "AHRS_EKF_TYPE EK3_ENABLE"),
        ({"EK3_SRC1_POSXY": None, "EK3_GPS_TYPE": 0}, {}, "EK3_GPS_TYPE"),
        ({"VISO_ORIENT": 25, "VISO_SCALE": 2}, {}, "VISO_ORIENT VISO_SCALE"),
        ({"VISO_VEL_M_NSE": 0.1}, {}, "EK3_SRC1_VELXY"),
        ({"VISO_VEL_M_NSE": 0.1, "EK3_SRC1_VELXY": 0}, {}, ""),
        ({"VISO_VEL_M_NSE": 0.1}, DELTA, ""),
        ({"VISO_DELAY_MS": 200}, {}, "VISO_DELAY_MS"),
        ({"ORIGIN_LAT": 0}, {}, "autopilot_origin"),
        ({"BARO_PRIMARY": 2}, {}, "autopilot_barometer"),
        (dict.fromkeys(SOUND), {}, "autopilot_unchecked"),
    ],
)
def test_ardusubs_wrong_parameters_are_named(talk, changes, settings, named):
    faults = talk(SOUND | changes, **settings).run(5)
    assert [fault.subject or fault.code for fault in faults] == named.split()


@pytest.mark.parametrize(
    ("parameters", "settings", "named"),
    [
        ({"EKF2_EV_CTRL": 5, "EKF2_AID_MASK": 0}, {}, ""),
        ({"EKF2_EV_CTRL": 8, "EKF2_EV_DELAY": 175.0}, {}, "EKF2_EV_CTRL EKF2_EV_DELAY"),
        ({"EKF2_AID_MASK": 1}, {}, "EKF2_AID_MASK"),
        ({"EKF2_AID_MASK": 24}, DELTA, "autopilot_message"),
    ],
)
def test_px4s_wrong_parameters_are_named(talk, parameters, settings, named):
    faults = talk(parameters, PX4, imu_rate=0.0, **settings).run(5)
    assert [fault.subject or fault.code for fault in faults] == named.split()


def test_a_fault_ends_when_the_pilot_mends_it(talk):
    one = talk(SOUND | {"VISO_TYPE": 0, "ORIGIN_LAT": 0})
    assert "VISO_TYPE is 0, so it ignores the poses; set it to 1" in one.run(5)[0]
    one.autopilot.parameters["VISO_TYPE"] = 1
    assert one.run(7, extra=frame("gps_global_origin", 1, 2, 3)) == []


def test_a_release_that_has_no_odometry_is_told_which_message_to_take(talk):
    (fault,) = talk().run(5, extra=version(4, 1, 2))
    assert "4.1.2 does not read ODOMETRY" in fault and "VISION_POSITION_ESTIMATE" in fault.fix
    assert talk().run(5, extra=version(4, 5, 7)) == []


def test_poses_go_on_through_a_silence_and_all_starts_afresh_after_a_reboot(talk):
    one = talk()
    one.run(5)
    heard = one.autopilot.heard
    counter = heard["ODOMETRY"][-1].reset_counter
    heard.clear()
    assert [fault.code for fault in one.run(4, is_on=False)] == ["autopilot_silent"]
    assert len(heard["ODOMETRY"]) == 20
    one.boot, one.autopilot.parameters["VISO_TYPE"] = one.ticks, 0
    assert [fault.subject for fault in one.run(5)] == ["VISO_TYPE"]
    assert heard["ODOMETRY"][-1].reset_counter > counter
    assert one.readings[-1].stamp_ns == EPOCH_NS + one.ticks * 20_000_000
    assert one.session.counts["autopilot reboots"] == 1


def test_other_vehicles_and_components_are_not_taken_for_the_autopilot(talk):
    one = talk(SOUND, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 2, system_id=2)
    one.run(0.02)
    camera = heartbeat(mavlink.MAV_AUTOPILOT_INVALID, (2, 100))
    one.autopilot.send(heartbeat() + camera)
    others = imu(5, (1, 1, 1)) + imu(5, (1, 1, 1), source=(2, 154)) + distance(5, 300)
    assert one.run(5, extra=others) == []
    assert all(type(r) is ImuSample and r.world_from_imu[2, 2] == 1 for r in one.readings)
