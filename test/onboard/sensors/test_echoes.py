import numpy as np
import pytest

from savor_ros.core.measurements import SonarScan
from savor_ros.core.settings import Settings
from savor_ros.onboard.sensors.echoes import leading_edge, point_echoes

FLS, STRUCTURE = Settings().fls, Settings().structure
RANGES, BEARINGS = np.linspace(0.005, 4, 400), np.linspace(-0.6, 0.6, 128)


def speckled(echoes, gain=1.0):
    speckle = np.random.default_rng(0).rayleigh(0.8, (len(RANGES), len(BEARINGS)))
    water = 0.01 + 0.01 * RANGES[:, None]
    intensity = np.clip(gain * (water + echoes) * speckle, 0, 1).astype(np.float32)
    return SonarScan(1, "sonar", intensity, RANGES, BEARINGS, 0.35, np.eye(4))


def wall(distance):
    behind = RANGES[:, None] - distance / np.cos(BEARINGS)
    return 0.6 * ((behind > 0) & (behind < 0.15))


def edge(scan):
    return leading_edge(scan, FLS.threshold, FLS.min_range)


@pytest.mark.parametrize("gain", [0.2, 1.0])
def test_the_edge_is_the_nearer_of_two_walls_at_any_gain(gain):
    ringing = 1.0 * (RANGES[:, None] < 0.2)
    errors = edge(speckled(wall(1.5) + wall(2.5) + ringing, gain)) - 1.5 / np.cos(BEARINGS)
    assert abs(np.median(errors)) < 0.03
    assert np.abs(errors).max() < 0.1


@pytest.mark.parametrize("gain", [0.0, 1.0, 5.0])
def test_open_water_has_no_edge(gain):
    assert np.isfinite(edge(speckled(0.0, gain))).mean() < 0.05


def test_a_scan_within_the_least_range_gives_nothing():
    scan = speckled(wall(1.5))
    assert np.isnan(leading_edge(scan, FLS.threshold, 10.0)).all()
    assert len(point_echoes(scan, STRUCTURE.contrast, 10.0, 40)) == 0


def test_spots_are_found_between_cells_and_a_wall_gives_none():
    rows, beams = np.indices((len(RANGES), len(BEARINGS)))
    spot = 0.7 * np.exp(-((rows - 100.4) ** 2 + (beams - 30.3) ** 2) / 4)
    scan = speckled(0.0)
    scan.intensity[:] += spot + wall(2.0)
    found = point_echoes(scan, STRUCTURE.contrast, FLS.min_range, 40)
    place = np.interp(100.4, range(400), RANGES), np.interp(30.3, range(128), BEARINGS)
    assert found == pytest.approx(np.array([place]), abs=0.002)


def test_the_edge_follows_the_bright_target_in_real_oculus_frames(shared_data):
    # Model-labelled from the picture: the beam, and the row at which the bright mass begins.
    beams, rows = [10, 40, 70, 110, 150, 190, 230], [330, 295, 268, 255, 248, 265, 288]
    with np.load(shared_data / "imaging-sonar/oculus.npz") as data:
        images, bearings, cell = data["image"], data["bearing"], data["range_resolution"]
    ranges = (np.arange(images.shape[1]) + 0.5) * cell
    for image in images:
        found = edge(SonarScan(1, "", image / np.float32(255), ranges, bearings, 0.35, np.eye(4)))
        errors = np.abs(found / cell - np.interp(np.arange(len(bearings)), beams, rows))
        assert np.median(errors) < 6
        assert (errors < 18).mean() > 0.9
