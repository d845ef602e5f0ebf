"""A replay notices a sensor that fails, or that contradicts the others, and names it."""

import numpy as np
import pytest
from support.rendering import events

from benchmarks.fault_injection import CASES
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

pytestmark = pytest.mark.slow

SENSORS = "camera,mbes,altimeter,imu,dvl,pressure"
SCENARIO = Scenario(
    22, SENSORS, length=10, width=400, height=250, camera_rate=4, ping_rate=12, beams=96
)


@pytest.fixture(scope="module")
def faulty_bag(tmp_path_factory):
    rig, sound = Dive(SCENARIO).rig, list(events(SCENARIO))

    def make(name):
        (case,) = [case for case in CASES if case.name == name]
        path = tmp_path_factory.mktemp("faulty") / "bag"
        return path, case, case.write(path, rig, sound, np.random.default_rng(3))

    return make


@pytest.mark.parametrize("name", ["camera freezes", "sonar repeats", "camera stops for good"])
def test_a_replay_names_a_dead_sensor_from_the_moment_it_died(faulty_bag, tmp_path, name):
    bag, case, onset = faulty_bag(name)
    replay(bag, load_settings(), tmp_path)
    summary = finish_run(tmp_path)
    first = summary["faults"][0]
    assert summary["grade"] != "good" and first["code"] in case.causes
    assert first["start"] == pytest.approx(onset, abs=0.3)


def test_the_altimeter_method_notices_a_camera_that_is_not_where_the_imu_has_it(faulty_bag):
    bag, _, _ = faulty_bag("camera turned a quarter, by altimeter")
    assert "imu_contradicts" in [one.code for one in replay(bag, load_settings("altimeter")).faults]


def test_a_real_imu_with_rates_in_another_unit_keeps_its_orientation(shared_data):
    pytest.importorskip("gtsam")
    faults = replay(shared_data / "bags" / "cougars-auv", load_settings("dvl")).faults
    assert [one.code for one in faults if one.code.startswith(("imu", "gyro"))] == ["gyro_wrong"]


def test_inspect_runs_the_cross_checks(faulty_bag, capsys):
    pytest.importorskip("gtsam")
    assert main(["inspect", str(faulty_bag("DVL back to front")[0])]) == 0
    assert "error: [dvl_axes]" in capsys.readouterr().out


def test_a_dvl_on_its_own_clock_is_refused_with_the_parameter_that_fixes_it(faulty_bag):
    pytest.importorskip("gtsam")
    bag, _, _ = faulty_bag("DVL's clock 2–10 s off")
    with pytest.raises(InputError, match=r"add \S+ to `input.dvl_time_offset`") as refusal:
        replay(bag, load_settings("dvl"))
    offset = float(str(refusal.value).partition(" add ")[2].split()[0])
    assert replay(bag, load_settings("dvl", None, {"input.dvl_time_offset": offset})).faults == []
