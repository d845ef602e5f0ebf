"""Each type of message that may carry a USBL's fix."""

import numpy as np
import pytest
from pyproj import Transformer
from support.recordings import Entry, write_bag

from savor_ros.ashore.bags.reader import Bag
from savor_ros.core.measurements import PositionSample
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.incoming import to_measurement
from savor_ros.simulation.path import START_NS

POINT, COVARIANCE = {"x": 3.0, "y": 4.0, "z": -20.0}, np.diag([0.25, 0.16, 9, 0, 0, 0])
DEGREES = {"latitude": 60.0, "longitude": 5.0, "altitude": -20.0}


def read(folder, kind, fields, frame, role="usbl", **values):
    """A measurement for each of the fields, which are sent in one frame."""
    drafts = [Draft(kind, {"header": outgoing.header(START_NS, frame), **one}) for one in fields]
    settings = load_settings(overrides={f"input.{k}": value for k, value in values.items()}).input
    with Bag(write_bag(folder / "bag", [Entry("/fix", one, START_NS) for one in drafts])) as bag:
        return [to_measurement(role, bag.message(row), settings) for row in range(len(drafts))]


def odometry(folder, points, frame, **values):
    fields = [{"pose": {"pose": {"position": dict(zip("xyz", p, strict=True))}}} for p in points]
    return read(folder, "nav_msgs/msg/Odometry", fields, frame, "navigation", **values)


@pytest.mark.parametrize(
    "kind, fields, frame, expected",
    [
        ("geometry_msgs/msg/PointStamped", {"point": POINT}, "map", ("", 3, 4, 20, np.nan)),
        (
            "geometry_msgs/msg/PoseWithCovarianceStamped",
            {"pose": {"pose": {"position": POINT | {"z": 20.0}}, "covariance": COVARIANCE}},
            "world_ned",
            ("", 4, 3, 20, 0.5),
        ),
        (
            "geographic_msgs/msg/GeoPointStamped",
            {"position": {"latitude": 60.0, "longitude": 5.0, "altitude": -20.0}},
            "locator",
            ("locator", 5, 60, 20, np.nan),
        ),
        (
            "sensor_msgs/msg/NavSatFix",
            {"latitude": 60.0, "longitude": 5.0, "altitude": 25.0},
            "map",
            ("", 5, 60, -25, np.nan),
        ),
        ("sensor_msgs/msg/NavSatFix", DEGREES, "imu_link_ned", ("imu_link_ned", 5, 60, 20, np.nan)),
        ("sensor_msgs/msg/NavSatFix", DEGREES, "rov/local_ned", ("", 5, 60, 20, np.nan)),
        (
            "geometry_msgs/msg/PointStamped",
            {"point": POINT | {"z": 20.0}},
            "base_link_ned",
            ("base_link_ned", 4, 3, 20, np.nan),
        ),
        ("sensor_msgs/msg/NavSatFix", {}, "usbl", ("usbl", *[np.nan] * 4)),
    ],
)
def test_each_form_of_a_fix_is_read(tmp_path, kind, fields, frame, expected):
    (fix,) = read(tmp_path, kind, [fields], frame)
    assert isinstance(fix, PositionSample) and fix.frame_id == expected[0]
    np.testing.assert_array_equal([*fix.place, fix.depth, fix.sigma], expected[1:])


@pytest.mark.parametrize("role", ["usbl", "navigation", "gnss"])
def test_only_a_status_of_zero_or_more_is_a_fix(tmp_path, role):
    fields = [DEGREES | {"status": {"status": status}} for status in (-2, -1, 0, 2)]
    fixes = read(tmp_path, "sensor_msgs/msg/NavSatFix", fields, "", role)
    latitudes = [fix.latitude_deg if role == "gnss" else fix.place[1] for fix in fixes]
    np.testing.assert_array_equal(latitudes, [np.nan, np.nan, 60, 60])


@pytest.mark.parametrize("frame, least_latitude", [("earth", 0.0), ("odom", 0.2)])
def test_earth_centred_metres_are_converted_anywhere(tmp_path, frame, least_latitude):
    places = np.random.default_rng(0).uniform((-180, -89.9, -6000), (180, 89.9, 80), (40, 3))
    places[0, 1] = least_latitude
    points = np.transpose(Transformer.from_crs(4979, 4978, always_xy=True).transform(*places.T))
    fixes = odometry(tmp_path / "stated", points, frame, navigation_sea_height=45.0)
    assert all(fix.is_geographic for fix in fixes)
    np.testing.assert_allclose([fix.place for fix in fixes], places[:, :2], rtol=0, atol=1e-8)
    np.testing.assert_allclose([fix.depth for fix in fixes], 45 - places[:, 2], rtol=0, atol=1e-3)
    assert np.isnan(odometry(tmp_path / "unstated", points[:1], frame)[0].depth)


def test_a_northing_as_long_as_the_earths_radius_stays_on_its_grid(tmp_path):
    (fix,) = odometry(tmp_path, [(500_000.0, 6_358_500.0, -20.0)], "utm")
    assert not fix.is_geographic and fix.depth == 20


@pytest.mark.parametrize("axes, point", [("lat_lon", (60.0, 5.0)), ("lon_lat", (5.0, 60.0))])
def test_degrees_in_an_odometry_are_read_in_the_stated_order(tmp_path, axes, point):
    (fix,) = odometry(tmp_path, [(*point, -20.0)], "odom", navigation_axes=axes)
    assert fix.is_geographic and [*fix.place, fix.depth] == [5, 60, 20]
