"""Each type of message that may carry a USBL's fix."""

import numpy as np
import pytest
from support.recordings import Entry, write_bag

from savor_ros.ashore.bags.reader import Bag
from savor_ros.core.measurements import PositionSample
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.incoming import to_measurement
from savor_ros.simulation.path import START_NS

POINT, COVARIANCE = {"x": 3.0, "y": 4.0, "z": -20.0}, np.diag([0.25, 0.16, 9, 0, 0, 0])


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
            ("", 5, 60, np.nan, np.nan),
        ),
        ("sensor_msgs/msg/NavSatFix", {}, "usbl", ("usbl", *[np.nan] * 4)),
    ],
)
def test_each_form_of_a_fix_is_read(tmp_path, kind, fields, frame, expected):
    draft = Draft(kind, {"header": outgoing.header(START_NS, frame), **fields})
    with Bag(write_bag(tmp_path / "bag", [Entry("/usbl", draft, START_NS)])) as bag:
        fix = to_measurement("usbl", bag.message(0), load_settings().input)
    assert isinstance(fix, PositionSample) and fix.frame_id == expected[0]
    np.testing.assert_array_equal([*fix.place, fix.depth, fix.sigma], expected[1:])
