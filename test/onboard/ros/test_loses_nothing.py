"""Killed nodes and a full disk."""

import subprocess

import numpy as np
import pytest
from support.live import steps

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.importing.tum import read_tum

ACCUMULATOR = "cloud_accumulator"


def stored_track(folder):
    finish_run(folder)
    return read_tum(folder / "trajectory.tum")


def test_each_killed_node_is_respawned_and_the_survey_goes_on(vehicle):
    vehicle.launch()
    vehicle.survey(steps()[:20])
    for number, name in enumerate(vehicle.nodes.names):
        vehicle.respawn(name)
        vehicle.survey(steps()[24 + 14 * number :][:10])  # a second went unseen
        assert vehicle.heard["status"][-1].state == "tracking"
    vehicle.nodes.stop()

    assert vehicle.error() < 0.15
    variances = np.array([message.pose.covariance[7] for message in vehicle.heard["odom"]])
    assert (variances >= 0.8 * np.maximum.accumulate(variances)).all()  # it never starts again
    (folder,) = vehicle.dives.iterdir()
    stored, published = stored_track(folder), vehicle.track()
    np.testing.assert_allclose(stored.times, published.times, rtol=0, atol=1e-6)


def test_the_track_while_the_accumulator_was_down_is_stored_all_the_same(vehicle):
    vehicle.launch({"odometry.level": "off"})
    for first in (0, 20):  # after the second respawn no pose comes
        vehicle.survey(steps()[first : first + 15])
        vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses") == 15)
        vehicle.nodes.processes.pop(ACCUMULATOR).kill()
        vehicle.survey(steps()[first + 15 : first + 20])
        vehicle.nodes.start(ACCUMULATOR)
        vehicle.wait_until_ready()
    vehicle.nodes.stop()

    (folder,) = vehicle.dives.iterdir()
    np.testing.assert_allclose(stored_track(folder).poses, vehicle.track().poses, atol=1e-5)
    gaps = [fault for fault in finish_run(folder)["faults"] if fault["code"] == "map_gap"]
    assert [gap["end"] for gap in gaps] == vehicle.track().times[[19, 39]].tolist()


def test_kill_9_loses_under_five_seconds_and_a_restart_overwrites_nothing(vehicle):
    vehicle.launch()
    vehicle.survey(steps()[:54])
    nodes, vehicle.nodes = vehicle.nodes, None
    for process in nodes.processes.values():
        process.kill()
    nodes.stop()
    (folder,) = vehicle.dives.iterdir()
    assert vehicle.track().times[-1] - stored_track(folder).times[-1] <= 5
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    vehicle.prepare({"cloud.save_on_exit": True}).__enter__()
    vehicle.wait_until_ready()
    vehicle.survey(steps()[:15])
    vehicle.until(lambda: vehicle.count(ACCUMULATOR, "poses"))
    vehicle.nodes.stop()
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    (other,) = set(vehicle.dives.iterdir()) - {folder}
    saved = read_tum(other / "trajectory.tum")
    assert saved.times[-1] == pytest.approx(steps()[14][0].stamp_ns / 1e9, abs=1e-3)


def test_a_full_disk_is_reported_while_odometry_goes_on(vehicle):
    vehicle.dives.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "none", vehicle.dives]).returncode:
        pytest.skip("only root can mount a small disk to fill")
    try:
        filler = vehicle.dives / "filler"
        filler.write_bytes(bytes(16 * 2**20 - 20_000))
        vehicle.launch()
        vehicle.survey(steps()[:30])
        vehicle.until(lambda: "full" in vehicle.said(ACCUMULATOR))
        vehicle.survey(steps()[30:40])
        filler.unlink()
        vehicle.until(lambda: vehicle.said(ACCUMULATOR) == "ok")
        vehicle.nodes.stop()
        assert vehicle.error() < 0.02
        assert len(stored_track(next(vehicle.dives.iterdir()))) == 40
    finally:
        subprocess.run(["umount", "--lazy", vehicle.dives], check=True)
