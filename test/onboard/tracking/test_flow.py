import numpy as np
import pytest
from support.texture import texture, view

from savor_ros.onboard.sensors.enhance import even_contrast
from savor_ros.onboard.tracking.flow import FlowTracker

PICTURE = texture()


def started(detector="corners"):
    tracker = FlowTracker(100, detector)
    tracker.restart(even_contrast(view(PICTURE)[0]))
    return tracker, tracker.replenish()[1]


def move(tracker, image):
    tracks = tracker.follow(even_contrast(image))
    tracker.accept(tracks, np.ones(len(tracks), bool))
    return tracks


def misses(tracks, born, moved):
    return np.linalg.norm(tracks.pixels - (born[tracks.ids] @ moved[:, :2].T + moved[:, 2]), axis=1)


@pytest.mark.parametrize("detector", ["corners", "fast"])
def test_a_small_shift_is_found_to_a_twentieth_of_a_pixel(detector):
    tracker, born = started(detector)
    image, moved = view(PICTURE, (3.3, -5.6))
    tracks = move(tracker, image)
    assert len(tracks) > 85
    assert np.median(misses(tracks, born, moved)) < 0.05


def test_descriptors_bridge_a_step_too_long_for_flow():
    tracker, born = started()
    image, moved = view(PICTURE, (110, 40), turn_deg=25)
    tracks = move(tracker, image)
    assert len(tracks) > 40
    assert np.median(misses(tracks, born, moved)) < 0.15


@pytest.mark.slow
def test_errors_do_not_add_up_while_the_image_turns_and_grows():
    tracker, born = started()
    for step in range(1, 41):
        image, moved = view(PICTURE, (0.37 * step, 0), 1.5 * step, 1 + 0.005 * step)
        tracks = move(tracker, image)
    assert len(tracks) > 35
    assert np.median(misses(tracks, born, moved)) < 0.1


def test_a_moving_light_does_not_pull_the_features():
    tracker, born = started()
    image, moved = view(PICTURE, (2.0, 1.0))
    lamp = 0.3 + 0.7 * np.exp(-(((np.arange(480) - 120) / 150) ** 2))
    tracks = move(tracker, (image * lamp).astype(np.uint8))
    assert len(tracks) > 85
    assert np.median(misses(tracks, born, moved)) < 0.06


@pytest.mark.parametrize("seed", range(1, 4))
def test_nothing_is_found_in_other_ground(seed):
    tracker, _ = started()
    assert len(tracker.follow(even_contrast(view(texture(seed))[0]))) == 0


def test_features_hidden_for_a_frame_are_revived():
    tracker, born = started()
    image = view(PICTURE)[0]
    hidden = image.copy()
    hidden[:, :150] = 40
    assert len(move(tracker, hidden)) < 80
    move(tracker, image)
    tracker.revive(np.arange(len(born)), born + 1.0)
    assert len(tracker.ids) > 95
    assert np.median(np.abs(tracker.pixels - born[tracker.ids])) < 0.02
