"""After an install by rosdep alone, a bag is played as it is with pip's packages."""

import sys

import pytest
from rclpy.serialization import deserialize_message
from support.recordings import IMAGE, INFO, MBES, clean, write_bag
from support.rerecorded import of_a_live_dive
from support.storages import write_as, zstd_copy
from tf2_msgs.msg import TFMessage

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.bag_player import BagPlayback, open_bag
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings


def uninstall(monkeypatch):
    for name in list(sys.modules):
        if name.partition(".")[0] in ("rosbags", "zstandard", "lz4") or name.endswith("bags.types"):
            monkeypatch.setitem(sys.modules, name, None)


def played(bag):
    plan = plan_replay(bag, Settings())
    return plan.settings, plan.played, plan.notes, list(BagPlayback(bag).messages(plan.played))


@pytest.mark.parametrize("form", ["sqlite", "mcap", "mcap-zstd", "zstd file", "cut zstd file"])
def test_each_form_that_rosbag2_records_is_played_alike(form, tmp_path, monkeypatch):
    path = write_as("mcap" if "file" in form else form, tmp_path, clean())
    if "file" in form:
        path = zstd_copy(path)
    if "cut" in form:
        path.write_bytes(path.read_bytes()[:-20_000])
    with Bag(path) as bag:
        expected = played(bag)
    uninstall(monkeypatch)
    with open_bag(path) as bag:
        assert played(bag) == expected and MBES in expected[1]


@pytest.mark.parametrize(("form", "package"), [("ros1", "rosbags"), ("mcap-lz4", "lz4")])
def test_another_form_is_refused_with_what_to_install(form, package, tmp_path, monkeypatch):
    path = write_as(form, tmp_path, clean())
    uninstall(monkeypatch)
    with pytest.raises(InputError, match=f"pip install {package} "), open_bag(path) as bag:
        played(bag)


def test_a_recorded_live_dive_gives_its_sensors_and_commands_but_no_outputs(tmp_path, monkeypatch):
    path = write_bag(tmp_path / "bag", of_a_live_dive())
    uninstall(monkeypatch)
    with open_bag(path) as bag:
        settings, topics, _, _ = played(bag)
        ((_, _, data),) = BagPlayback(bag, "odom").messages(["/tf"])
    assert settings.input.usbl_topic == "/usbl/fix"
    assert set(topics) == {IMAGE, INFO, MBES, "/usbl/fix", "/savor/set_pose", "/savor/paused"}
    links = deserialize_message(data, TFMessage).transforms
    assert [link.child_frame_id for link in links] == ["odometer_wheel"]
