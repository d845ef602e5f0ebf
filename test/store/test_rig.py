"""The rig as found: stored with the dive, summed up, shown, and used to level it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.mapped import SETTINGS, estimate, feed
from support.rigs import found_rig

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.report.rig_table import calibration_advice, rig_rows
from savor_ros.core.geometry import make_pose, rotation_from_rpy, transform
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive, recorded_segments

RIG = found_rig(
    aids=("gyro", "pressure"),
    focal_length=(0.01523, 0.0013, 0.02),
    k1=(-0.00001, 0.0021, 0.02),
    sonar_x=(0.01, 0.035, 0.04),
    sonar_roll=tuple(np.radians([-0.2, 0.01, 1.5])),
    sonar_clock=(0.09, 0.012, 0.08),
)


def record(directory, estimates, corrections=None):
    recorder = Recorder(directory, SETTINGS)
    feed(recorder, [(now, None) for now in estimates])
    if corrections is not None:
        recorder.set_corrections(corrections)
    recorder.flush()
    return StoredDive(recorded_segments(directory)[-1])


def with_rigs(*rigs):
    return [replace(estimate(t, (t, 0, 0)), rig=rig) for t, rig in enumerate(rigs)]


def test_the_rows_are_in_peoples_units_to_two_digits_of_the_sigma():
    assert rig_rows(RIG) == [
        ("focal length", "+1.52 ± 0.13 %", "± 2 %"),
        ("radial distortion k1", "+0.0000 ± 0.0021", "± 0.02"),
        ("sonar against camera, forward", "not shown by this dive", "± 4 cm"),
        ("sonar against camera, roll", "-0.200 ± 0.010°", "± 1.5°"),
        ("sonar's clock against camera's", "+90 ± 12 ms", "± 80 ms"),
    ]


@pytest.mark.parametrize(
    ("focal_length", "advised"),
    [((-0.015, 0.001, 0.02), True), ((0.005, 0.001, 0.02), False), ((0.02, 0.009, 0.02), False)],
)
def test_only_a_large_and_sure_correction_asks_for_a_calibration(focal_length, advised):
    assert bool(calibration_advice(found_rig(focal_length=focal_length))) == advised


def test_the_last_rig_reaches_the_summary_and_the_report(tmp_path):
    record(tmp_path, with_rigs(None, found_rig(focal_length=0.3), RIG, RIG, None))
    finish_run(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    rig = summary["rig"]
    assert rig["aids"] == ["gyro", "pressure"]
    assert rig["sonar_roll"] == pytest.approx(
        {"value": -0.2, "sigma": 0.01, "unit": "°", "shown": True}
    )
    assert rig["sonar_x"] == pytest.approx({"value": 1, "sigma": 3.5, "unit": "cm", "shown": False})
    assert "+90 ± 12 ms; focal length +1.52 ± 0.13 %)" in summary["verdict"][-1]
    page = (tmp_path / "report.html").read_text()
    assert "<td>focal length</td><td>+1.52 ± 0.13 %</td>" in page and "savor calibrate" in page
    assert "Aids in use: gyro, pressure." in page and "shutter readout" not in page


def test_a_dive_with_no_rig_has_none(tmp_path):
    record(tmp_path, with_rigs(None, None))
    assert finish_run(tmp_path)["rig"] is None
    assert "<h2>The rig" not in (tmp_path / "report.html").read_text()


def test_stored_quantities_go_by_name(tmp_path):
    segment = record(tmp_path, with_rigs(RIG)).segment
    fields = {"names": ["to_come", "k1"], "values": [7, 0.1], "sigmas": [1, 0.2]}
    fields |= {"prior_sigmas": [2, 0.3], "up": [0, 0, 0], "aids": []}
    formats.write_arrays(segment / formats.RIG, fields)
    assert rig_rows(StoredDive(segment).rig) == [
        ("radial distortion k1", "not shown by this dive", "± 0.3")
    ]
    assert StoredDive(segment).rig.value("k1") == 0.1

    for damage in ({"values": [7]}, {"up": [0, np.nan, 1]}, {"sigmas": 1}):
        formats.write_arrays(segment / formats.RIG, fields | damage)
        dive = StoredDive(segment)
        assert dive.rig is None and "rig.npz is damaged" in dive.damage[0]
        assert len(dive.track.records) == 1


@pytest.mark.parametrize("loops", [False, True])
@pytest.mark.parametrize("start_deg", [(2, -1, 0), (0, 40, 0), (180, 0, 0)])
def test_the_measured_vertical_levels_a_short_climb(tmp_path, start_deg, loops):
    odom_from_world = make_pose(rotation_from_rpy(np.radians(start_deg)).T)
    places = [transform(odom_from_world, np.array([[x, 0, x / 4], [x, 1, -5]])) for x in range(4)]
    rigs = [found_rig(up=(0, 0, 1))] * 3 + [found_rig(up=odom_from_world[:3, 2])]
    estimates = [replace(estimate(t, p[0], p[1:]), rig=rigs[t]) for t, p in enumerate(places)]
    unmoved = Trajectory(
        np.array([estimates[0].time, estimates[-1].time]), np.array([np.eye(4)] * 2)
    )
    dive = record(tmp_path, estimates, unmoved if loops else None)
    assert dive.track.trajectory.positions[:, 2] == pytest.approx([0, 0.25, 0.5, 0.75])
    assert np.concatenate([points for points, _ in dive.swath()])[:, 2] == pytest.approx(
        -5, abs=1e-5
    )
    (note,) = finish_run(tmp_path)["notes"]
    assert (
        f"{np.degrees(np.arccos(odom_from_world[2, 2])):.2f}° to the vertical as measured" in note
    )
