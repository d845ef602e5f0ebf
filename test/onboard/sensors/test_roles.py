"""Which topics are taken for each sensor, and which estimator gets them."""

import pytest

from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.sensors.messages.roles import aid_roles, candidates, odometry_roles


@pytest.mark.parametrize(
    ("values", "taken", "aids"),
    [
        ({}, "mbes imu pressure dvl", "imu pressure dvl"),
        ({"odometry.method": "monocular"}, "imu", "imu"),
        ({"odometry.method": "fls"}, "sonar imu", "imu"),
        ({"odometry.method": "paper"}, "mbes", ""),
        ({"odometry.method": "altimeter"}, "mbes imu", ""),
        ({"odometry.level": "imu"}, "mbes imu pressure dvl", "pressure dvl"),
        ({"input.imu_topic": "none"}, "mbes pressure dvl", "pressure dvl"),
        ({"navigation.dvl": True}, "mbes", ""),
        ({"navigation.dvl": True, "odometry.level": "imu"}, "mbes imu", ""),
    ],
)
def test_each_sensor_has_one_owner(values, taken, aids):
    settings = load_settings(overrides=values)
    assert (odometry_roles(settings), aid_roles(settings)) == (taken.split(), aids.split())


def test_a_plain_twist_is_an_aid_only_if_it_is_named_like_a_dvl():
    graph = dict.fromkeys(
        ["/ekf/twist", "/a50/twist"], "geometry_msgs/msg/TwistWithCovarianceStamped"
    )
    assert candidates("dvl", graph, load_settings()) == ["/a50/twist"]
    assert candidates("dvl", graph, load_settings("dvl")) == sorted(graph)


def test_a_recorded_rig_topic_gives_the_products_own_outputs_away():
    graph = dict.fromkeys(("/savor/cloud", "/mbes"), "sensor_msgs/msg/PointCloud2")
    assert candidates("mbes", graph | {"/savor/rig": "savor_ros/msg/Rig"}, load_settings()) == [
        "/mbes"
    ]


def test_an_imus_raw_copy_needs_no_choice():
    graph = dict.fromkeys(("/imu/data", "/imu/data_raw", "/aft/data_raw"), "sensor_msgs/msg/Imu")
    assert candidates("imu", graph, load_settings()) == ["/aft/data_raw", "/imu/data"]


@pytest.mark.parametrize(
    ("role", "theirs", "kind", "own", "own_kind"),
    [
        ("imu", "imu", "Imu", "/imu/data", "Imu"),
        ("pressure", "pressure", "FluidPressure", "/bar30", "FluidPressure"),
        ("mbes", "range", "Range", "/ping", "Range"),
        ("mbes", "range", "Range", "/mbes", "PointCloud2"),
    ],
)
def test_the_autopilots_sensor_serves_only_for_want_of_another(role, theirs, kind, own, own_kind):
    theirs, settings = f"/savor/autopilot/{theirs}", load_settings()
    graph = {theirs: f"sensor_msgs/msg/{kind}", "/savor/status": "savor_ros/msg/OdometryStatus"}
    assert candidates(role, graph, settings) == [theirs]
    assert candidates(role, graph | {own: f"sensor_msgs/msg/{own_kind}"}, settings) == [own]
