"""Parameters that are changed while the nodes run."""

import os

import pytest
from rclpy.parameter import Parameter

from savor_ros.core.errors import InputError
from savor_ros.onboard.ros.mbes_denoiser import MbesDenoiser
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.state_files import state_path

RATIO = "input.sound_speed_ratio"


@pytest.fixture
def make(ros):
    nodes = []

    def make(kind, *args):
        nodes.append(kind(*args))
        return nodes[-1]

    yield make
    for node in nodes:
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
