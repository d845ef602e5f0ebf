import cv2
import numpy as np
import pytest

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.settings.camera import CameraSettings
from savor_ros.onboard.sensors.enhance import without_specks
from savor_ros.onboard.sensors.preprocessor import Pacer, Preprocessor

LENS = Pinhole(1280, 800, 900.0, 905.0, 650.0, 390.0)


def passed(rate, stamps):
    pacer = Pacer(rate)
    return [stamp for stamp in stamps if pacer.due(round(stamp * 1e9))]


@pytest.mark.parametrize(
    ("camera_rate", "rate", "expected"),
    [(20, 10, 300), (10, 10, 300), (30, 20, 600), (5, 10, 150), (20, 0.8, 24)],
)
def test_a_jittery_camera_is_thinned_to_the_rate(camera_rate, rate, expected):
    count = 30 * camera_rate
    stamps = (np.arange(count) + np.random.default_rng(0).uniform(-0.15, 0.15, count)) / camera_rate
    assert abs(len(passed(rate, 100 + stamps)) - expected) <= 1


def test_doubled_and_overtaken_stamps_are_dropped_and_a_new_clock_is_followed():
    assert passed(10, [5.0, 5.0, 5.1, 5.05, 5.2, 1.0, 1.1]) == [5.0, 5.1, 5.2, 1.0, 1.1]


def test_colour_is_kept_at_its_own_rate():
    preprocessor = Preprocessor(CameraSettings(rate=10, colour_rate=2), Calibration(LENS))
    chosen = np.array([preprocessor.select(50_000_000 * i) for i in range(200)])
    assert chosen.sum(axis=0).tolist() == pytest.approx([100, 20], abs=1)


@pytest.mark.parametrize("enhancement", ["contrast", "clahe"])
@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("plumb_bob", ()),
        ("plumb_bob", (-0.2, 0.05, 0.001, -0.002, 0.0)),
        ("rational_polynomial", (0.3, 0.0, 0.0, 0.0, 0.0, 0.1, 0.0, 0.0)),
        ("equidistant", (0.05, 0.1, -0.1, 0.02)),
    ],
)
def test_a_point_lands_where_the_published_camera_says(model, distortion, enhancement):
    point, none = np.array([[[0.4, -0.2, 1.0]]]), np.zeros(3)
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    u, v = project(point, none, none, LENS.matrix, np.array(distortion or [0.0] * 4))[0].ravel()
    rows, columns = np.mgrid[:800, :1280]
    image = np.zeros((800, 1280, 3), np.uint8)
    image[..., 2] = 255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 50)

    settings = CameraSettings(enhancement=enhancement)
    preprocessor = Preprocessor(settings, Calibration(LENS, model, distortion))
    tracking, colour = preprocessor.process(7, "camera", image, keep_colour=True)
    assert (tracking.pixels.shape, colour.pixels.shape) == ((400, 640), (400, 640, 3))
    moments = cv2.moments(colour.pixels[..., 2])
    found = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    np.testing.assert_allclose(found, colour.camera.project(point[0, 0]), atol=0.1)


def test_undistortion_leaves_no_blank_border():
    calibration = Calibration(LENS, "plumb_bob", (0.3, 0.0, 0.0, 0.0))
    image = np.full((800, 1280), 200, np.uint8)
    image[[0, -1]] = image[:, [0, -1]] = 0
    _, colour = Preprocessor(CameraSettings(), calibration).process(7, "camera", image, True)
    assert (colour.pixels[2:-2, 2:-2] == 200).all()


def test_an_impossible_distortion_is_refused():
    with pytest.raises(InputError, match="calibrate the camera again"):
        Preprocessor(CameraSettings(), Calibration(LENS, "plumb_bob", (-90.0, 0.0, 0.0, 0.0)))


def test_bright_specks_go_and_stones_and_faint_texture_stay():
    bed = np.uint8(100 + np.random.default_rng(0).integers(-3, 4, (60, 90)))
    bed[10:13, 10:13], bed[30:42, 60:72] = 30, 200
    snowy = bed.copy()
    snowy[45:48, 20:23] = 220
    cleared = without_specks(snowy, 5)
    assert cleared[44:49, 19:24].max() <= 103
    np.testing.assert_array_equal(cleared[:25], bed[:25])
    assert (cleared[33:39, 63:69] == 200).all()
