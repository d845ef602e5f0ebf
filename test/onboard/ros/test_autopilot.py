"""The autopilot node between the real odometry and a stand-in autopilot."""

import time

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import FluidPressure, Imu, Range
from support.autopilot import SOUND, StandIn, distance, frame, imu
from support.live import steps

from savor_ros.onboard.sensors.messages.header import stamp_ns, vector

pytestmark = pytest.mark.slow


def test_the_pose_goes_out_a_reset_is_counted_and_the_sensors_are_found(vehicle):
    with StandIn(SOUND | {"VISO_TYPE": 0}) as autopilot:
        sent = autopilot.heard["ODOMETRY"]
        vehicle.hear(Odometry, "odom/fast", 2000)
        vehicle.create_timer(0.02, autopilot.listen)
        vehicle.create_timer(0.5, autopilot.beat)
        vehicle.launch({"autopilot.url": autopilot.url, "autopilot.align_heading": False})
        vehicle.survey(steps()[:8])
        vehicle.until(lambda: sent and sent[-1].x > 0.5)
        last = sent[-1]
        assert vehicle.call("reset").success
        vehicle.survey(steps()[8:12])
        vehicle.until(lambda: sent[-1].reset_counter > last.reset_counter)

        fast = {stamp_ns(one.header) // 1000: one for one in vehicle.heard["odom/fast"]}
        same = fast[last.time_usec]
        assert (last.x, -last.y, -last.z) == pytest.approx(
            vector(same.pose.pose.position), abs=1e-5
        )
        assert (last.vx, -last.vy, -last.vz) == pytest.approx(
            vector(same.twist.twist.linear), abs=1e-5
        )
        assert last.pose_covariance[6] == pytest.approx(same.pose.covariance[7])

        def send_sensors():
            boot_ms = round(time.monotonic() * 1000) % 2**32
            pressure = frame("scaled_pressure2", boot_ms, 2000, 0, 0)
            autopilot.send(b"\xfe\xff" + imu(boot_ms) + pressure + distance(boot_ms, 300))

        vehicle.create_timer(0.05, send_sensors)
        for kind, name in ((Imu, "imu"), (FluidPressure, "pressure"), (Range, "range")):
            vehicle.hear(kind, f"autopilot/{name}")
            vehicle.until(lambda name=name: vehicle.heard[f"autopilot/{name}"])
        found = "IMU: /savor/autopilot/imu", "pressure sensor: /savor/autopilot/pressure"
        vehicle.until(lambda: all(line in vehicle.log() for line in found))
        vehicle.until(lambda: "VISO_TYPE is 0" in vehicle.said("autopilot"))
        vehicle.create_publisher(Imu, "/imu/data", 10)
        vehicle.until(lambda: "/imu/data had not appeared" in vehicle.said("autopilot"))
        assert vehicle.heard["autopilot/range"][0].range == 3
        assert np.isclose(vehicle.heard["autopilot/imu"][0].linear_acceleration.z, 9.80665)
