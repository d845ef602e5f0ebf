import json

import numpy as np
import pytest

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.cli.main import main
from savor_ros.onboard.sensors.messages.clouds import cloud_points
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import SENSORS, Scenario

TINY = ["--length", "1", "--width", "160", "--height", "100", "--sonar-beams", "32"]


@pytest.mark.slow
def test_the_bag_holds_every_sensor_and_its_truth_rebuilds_the_dive(tmp_path):
    assert main(["simulate", str(tmp_path), *TINY, "--sensors", ",".join(SENSORS)]) == 0
    dive = Dive(Scenario(**json.loads((tmp_path / "truth.json").read_text())["scenario"]))
    with Bag(tmp_path / "bag") as bag:
        counts = {name: topic.count for name, topic in bag.topics.items()}
        _, _, cloud = next(iter(bag.messages(["/mbes/points"])))
    assert len(counts) == len(SENSORS) + 2
    assert counts["/camera/image_raw/compressed"] == counts["/camera/camera_info"] == 15
    points = cloud_points(cloud)
    assert points[np.isfinite(points[:, 0])] == pytest.approx(next(dive.stream("mbes")).points)
    assert read_tum(tmp_path / "truth.tum").poses == pytest.approx(dive.truth.poses, abs=1e-6)
    assert json.loads((tmp_path / "truth.json").read_text())["pipe"]["diameter"] == 0.9


def test_an_existing_dive_is_not_overwritten(tmp_path, capsys):
    command = ["simulate", str(tmp_path), *TINY, "--sensors", "imu"]
    assert main(command) == 0
    truth = (tmp_path / "truth.tum").read_bytes()
    assert main([*command, "--seed", "2"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "truth.tum").read_bytes() == truth


def test_a_bad_option_writes_nothing(tmp_path, capsys):
    assert main(["simulate", str(tmp_path / "dive"), "--outliers", "5"]) == 2
    assert "from 0 to 1" in capsys.readouterr().err
    assert not (tmp_path / "dive").exists()
