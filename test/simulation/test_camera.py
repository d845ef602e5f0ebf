"""The images are checked with OpenCV's own lens model and optical flow, against cast rays."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from savor_ros.core.geometry import invert, transform
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import WALL, Scenario

pytestmark = pytest.mark.slow

STILL = {"water": "clear", "caustics": 0, "fish": False}
SMALL = Scenario(length=1, width=320, height=200, camera_rate=4)


def detail(picture):
    grey = picture.pixels().astype(np.float32)
    ratio = cv2.GaussianBlur(grey, (0, 0), 0.8) / cv2.GaussianBlur(grey, (0, 0), 5)
    return np.clip(128 + 400 * (ratio - 1), 0, 255).astype(np.uint8)


def flow_errors(dive, seconds):
    """Where corners went in the next image, less where the truth puts them."""
    stamps = [START_NS + round(time * 1e9) for time in seconds]
    first, second = (detail(dive.picture(stamp)) for stamp in stamps)
    start, end = (dive.sensor_at("camera", stamp) for stamp in stamps)
    lens = dive.rig.calibration.pinhole.matrix, np.array(dive.rig.calibration.distortion)
    corners = cv2.goodFeaturesToTrack(first, 400, 0.02, 12, blockSize=9)
    stop = cv2.TERM_CRITERIA_COUNT, 30, 0
    plane = cv2.undistortPointsIter(corners, *lens, None, None, stop)[:, 0]
    rays = np.column_stack([plane, np.ones(len(plane))]) @ start[:3, :3].T
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    points = start[:3, 3] + rays * dive.scene.cast(start[:3, 3], rays)[:, None]
    true = cv2.projectPoints(transform(invert(end), points), np.zeros(3), np.zeros(3), *lens)[0]
    astray = np.random.default_rng(0).choice([-0.7, 0.7], true.shape)
    guess, flags = (true + astray).astype(np.float32), cv2.OPTFLOW_USE_INITIAL_FLOW
    found = cv2.calcOpticalFlowPyrLK(first, second, corners, guess, maxLevel=0, flags=flags)[0]
    return (found - true)[:, 0], (true - corners)[:, 0]


@pytest.mark.parametrize(
    ("scenario", "start"),
    [
        (Scenario(length=5, **STILL), 2),
        (Scenario(length=60, width=968, height=608, **STILL), 32),  # over a mattress
        (
            Scenario(
                length=5,
                width=640,
                height=400,
                camera_tilt_deg=25,
                camera_turn_deg=40,
                camera_error_deg=8,
                **STILL,
            ),
            2,
        ),
        (replace(WALL, width=640, height=360, **STILL), 23),  # before the ladder
    ],
)
def test_the_ground_moves_in_the_image_as_the_truth_says(scenario, start):
    errors, flow = flow_errors(Dive(scenario), (start, start + 0.3))
    assert np.median(np.linalg.norm(flow, axis=1)) > 8
    assert np.abs(np.median(errors, axis=0)).max() < 0.02
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.2  # sensor noise, mostly


def test_threads_give_the_same_images_and_another_seed_does_not():
    alone = [picture.jpeg for picture in Dive(SMALL).stream("camera")]
    assert [picture.jpeg for picture in Dive(SMALL).stream("camera", jobs=3)] == alone
    assert next(Dive(replace(SMALL, seed=2)).stream("camera")).jpeg != alone[0]


def test_murk_lowers_the_contrast_and_a_blackout_removes_it():
    def contrast(**options):
        grey = Dive(replace(SMALL, **options)).picture(START_NS).pixels().astype(np.float32)
        return np.median(np.abs(cv2.GaussianBlur(grey, (0, 0), 2) - cv2.blur(grey, (15, 15))))

    clear, usual, murky = (contrast(water=water) for water in ("clear", "default", "murky"))
    assert clear > 1.2 * usual > 1.2**2 * murky
    assert contrast(blackouts="0+1") < usual / 3


@pytest.mark.parametrize("tilt", [0, 90])
def test_a_colour_camera_sees_blue_green_water(tilt):
    odd = replace(SMALL, width=161, height=99, visibility=12)
    dive = Dive(replace(odd, colour=True, camera_tilt_deg=tilt))
    pixels = dive.picture(START_NS).pixels()
    blue, green, red = pixels.mean(axis=(0, 1))
    assert pixels.shape == (99, 161, 3)
    assert min(blue, green) > 1.2 * red
