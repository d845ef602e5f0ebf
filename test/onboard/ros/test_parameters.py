"""Parameters that are changed while the nodes run."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from savor_ros.msg import Swath
from sensor_msgs.msg import PointCloud2
from support.live import steps

from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.ros.cloud_accumulator import CloudAccumulator
from savor_ros.onboard.ros.mbes_denoiser import MbesDenoiser
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.state_files import state_path
from savor_ros.onboard.ros.sonar_visual_odometry import SonarVisualOdometry
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.store import formats

RATIO = "input.sound_speed_ratio"


@pytest.fixture
def make(ros):
    nodes = []

    def make(kind, *args):
        nodes.append(kind(*args))
        return nodes[-1]

    yield make
    for node in nodes:
        node.finish()
        node.destroy_node()


def refusal(node, name, value):
    """The reason for refusing the value, or nothing if the node took it."""
    (result,) = node.set_parameters([Parameter(name, value=value)])
    assert result.successful != bool(result.reason)
    return result.reason


def test_a_new_value_reaches_the_settings_and_reads_back_in_its_declared_type(make):
    node = make(MbesDenoiser)
    assert not refusal(node, RATIO, 1.01)
    assert node.settings.input.sound_speed_ratio == node.get_parameter(RATIO).value == 1.01
    assert not refusal(node, RATIO, 1)
    assert repr(node.get_parameter(RATIO).value) == "1.0"
    assert not refusal(node, "use_sim_time", True)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        (RATIO, 1480, "from 0.8 to 1.2"),
        (RATIO, float("nan"), "from 0.8 to 1.2"),
        (RATIO, "fast", "set it to a number"),
        (RATIO, [1.0], "set it to a number"),
        (RATIO, None, "set it to a number"),
        ("camera.rate", 5.0, "start them again"),
        ("input.sound_speed_ration", 1.0, f"did you mean '{RATIO}'"),
    ],
)
def test_a_refusal_says_what_to_do_and_changes_nothing(make, name, value, reason):
    node = make(MbesDenoiser)
    before = node.settings
    assert reason in refusal(node, name, value)
    assert node.settings == before
    assert node.get_parameter(RATIO).value == 1.0


def test_a_node_that_does_not_use_a_parameter_names_the_one_that_does(make):
    node = make(SavorNode, "cloud_accumulator")
    assert node.describe_parameter(RATIO).read_only
    assert refusal(node, RATIO, 1.01).endswith("set it on /mbes_denoiser")
    assert "does not use" in refusal(make(SavorNode, "mbes_denoiser"), RATIO, 1.01)


def test_values_that_are_set_together_are_all_undone_if_the_node_refuses_one(make):
    def refuse(_):
        raise InputError("not now")

    node, speeds = make(SavorNode, "mbes_denoiser"), []
    node.adjustable("input.sound_speed", speeds.append)
    node.adjustable(RATIO, refuse)
    both = [Parameter("input.sound_speed", value=1480), Parameter(RATIO, value=1.01)]
    assert node.set_parameters_atomically(both).reason == "not now"
    assert speeds == [1480.0, 1500.0]
    assert node.settings.input.sound_speed == node.get_parameter("input.sound_speed").value == 1500


@pytest.mark.parametrize("ending", ["killed", "stopped", "killed long ago", "file damaged"])
def test_only_a_respawned_node_keeps_a_change(make, ending):
    first = make(MbesDenoiser)
    assert not refusal(first, RATIO, 1.01)
    path = state_path(first, first.get_fully_qualified_name(), "parameters")
    if ending == "stopped":
        first.close()
    elif ending == "killed long ago":
        os.utime(path, (0, 0))
    elif ending == "file damaged":
        path.write_text("[1, ")
    second = make(MbesDenoiser)
    second.turn()
    expected = 1.01 if ending == "killed" else 1.0
    assert second.settings.input.sound_speed_ratio == second.get_parameter(RATIO).value == expected


@pytest.mark.parametrize("kind", [MbesDenoiser, SonarVisualOdometry, CloudAccumulator])
def test_a_node_takes_each_parameter_that_is_declared_as_adjustable_on_it(make, kind):
    node = make(kind)
    own = [
        (n, v) for n, declared, v in walk(Settings()) if node.get_name() in declared.adjustable_on
    ]
    assert own and [refusal(node, name, value) for name, value in own] == [""] * len(own)


def test_a_speed_of_sound_is_refused_or_reported_if_the_driver_has_applied_its_own(make):
    class SonarDetections(SimpleNamespace):
        pass

    node = make(MbesDenoiser)
    assert not refusal(node, "input.sound_speed", 1480)  # no ping has come to show otherwise
    node._sonar.newest = SonarDetections(ping_info=SimpleNamespace(sound_speed=0.0))
    assert not refusal(node, "input.sound_speed", 1490)
    for ping in (SonarDetections(ping_info=SimpleNamespace(sound_speed=1510.0)), PointCloud2()):
        node._sonar.newest = ping
        assert RATIO in refusal(node, "input.sound_speed", 1470)
    node.turn()
    assert RATIO in node.faults.status({}).message


def test_changes_during_a_dive_take_effect_and_the_speed_of_sound_is_stored(vehicle):
    def change(node, name, value):
        client = vehicle.create_client(SetParameters, f"/savor/{node}/set_parameters")
        vehicle.until(client.service_is_ready)
        wanted = Parameter(name, value=value).to_parameter_msg()
        answer = client.call_async(SetParameters.Request(parameters=[wanted]))
        vehicle.until(answer.done)
        assert answer.result().results[0].successful

    for topic, kind in {"swath": Swath, "map": PointCloud2}.items():
        vehicle.hear(kind, topic)
    vehicle.launch({"display.map_period": 3600})
    vehicle.survey(steps()[:10])
    change("mbes_denoiser", RATIO, 1.02)
    vehicle.survey(steps()[10:14])
    sent = {ping.stamp_ns: ping.ranges for _, pings in steps()[:14] for ping in pings}
    ratios = [
        np.nanmedian(np.array(swath.ranges) / sent[stamp_ns(swath.header)])
        for swath in vehicle.heard["swath"]
    ]
    np.testing.assert_allclose([ratios[0], ratios[-1]], [1.0, 1.02], atol=0.002)

    change("cloud_accumulator", "display.map_points", 300)
    vehicle.until(lambda: vehicle.heard["map"] and 100 < vehicle.heard["map"][-1].width <= 300)
    change("cloud_accumulator", "display.map_period", 0.2)
    vehicle.until(lambda: len(vehicle.heard["map"]) > 4)

    assert vehicle.call("reset").success
    vehicle.survey(steps()[14:16])
    vehicle.nodes.stop()
    first, second = (formats.segments(folder)[0] for folder in sorted(vehicle.dives.iterdir()))
    assert [formats.read_settings(one)[RATIO] for one in (first, second)] == [1.0, 1.02]
    (note,) = (fault for fault in formats.read_faults(first) if RATIO in fault.cause)
    assert "from 1.0 to 1.02" in note and note.start == pytest.approx(steps()[9][0].time, abs=0.2)
    assert not any(RATIO in fault.cause for fault in formats.read_faults(second))
