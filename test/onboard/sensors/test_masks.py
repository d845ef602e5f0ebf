"""What is fixed in the image is learnt or given, and the rest is left alone."""

import cv2
import numpy as np
import pytest
from support.texture import texture, view

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Overlay
from savor_ros.core.settings.camera import CameraSettings
from savor_ros.onboard.configuration.mask import read_mask
from savor_ros.onboard.ros.displays.overlay import draw_overlay
from savor_ros.onboard.sensors.enhance import even_contrast
from savor_ros.onboard.sensors.masks import FixedParts
from savor_ros.onboard.sensors.preprocessor import Preprocessor
from savor_ros.onboard.tracking.descriptors import DescriptorMatcher

LENS = Calibration(Pinhole(480, 360, 420.0, 420.0, 239.5, 179.5))
GROUND, METAL = texture(), texture(9, (480, 360))
SIDES = {
    "top": np.s_[:108],
    "bottom": np.s_[252:],
    "left": np.s_[:, :144],
    "right": np.s_[:, 336:],
}


def frames(images, calibration=LENS, mask=None, **settings):
    preprocessor, random = (
        Preprocessor(CameraSettings(**settings), calibration, mask),
        np.random.default_rng(0),
    )
    for index, image in enumerate(images):
        noisy = np.clip(image + random.normal(0, 1.5, image.shape), 0, 255).astype(np.uint8)
        yield preprocessor.process(10**9 + index * 2 * 10**8, "camera", noisy, False)[0]


def moving(count, step=(1.0, 9.0), ground=GROUND):
    return [view(ground, np.multiply(step, index - count / 2))[0] for index in range(count)]


def covered(images, where, part=METAL):
    for image in images:
        image[where] = part[where]
    return images


@pytest.mark.parametrize("side", SIDES)
def test_a_part_on_any_side_is_masked_from_the_second_image(side):
    first, second = frames(covered(moving(2), SIDES[side]))
    assert first.mask is None
    assert (second.mask[SIDES[side]] > 0).mean() > 0.995
    assert (second.mask > 0).mean() < 0.36
    assert (second.pixels[second.mask > 0] == 128).all()


def test_the_plain_face_of_a_part_is_masked_with_its_edge():
    *_, last = frames(
        covered(moving(4, (5.0, 9.0)), np.s_[260:, 120:360], np.full_like(METAL, 240))
    )
    assert last.mask[260:, 120:360].all() and not last.mask[:230].any()


@pytest.mark.slow
def test_a_part_that_swings_into_view_is_learnt_and_is_forgotten_when_it_leaves():
    images = moving(110, (0.0, 3.0))
    covered(images[15:40], SIDES["left"])
    masked = [frame.mask is not None and frame.mask[180, 70] > 0 for frame in frames(images)]
    assert not any(masked[:15]) and all(masked[34:40]) and not masked[-1]


def test_a_straight_pipe_that_stays_in_its_place_is_not_masked():
    ground = GROUND.copy()
    ground[:, 410:490] = 230
    assert all(frame.mask is None for frame in frames(moving(12, (0.0, 9.0), ground)))


def test_the_ground_under_a_hovering_vehicle_is_not_masked_when_a_shoal_passes():
    shoal = [image[:130] for image in moving(12, (12.0, 0.0), texture(4))]
    images = [np.vstack([fish, view(GROUND)[0][130:]]) for fish in shoal]
    assert all(frame.mask is None for frame in frames(images))


def test_learning_can_be_turned_off():
    assert all(f.mask is None for f in frames(covered(moving(3), SIDES["top"]), learn_mask=False))


@pytest.mark.parametrize("enhancement", ["contrast", "clahe"])
def test_a_mask_and_a_crop_leave_no_feature_in_what_they_hide(enhancement):
    given = np.zeros((90, 120), np.uint8)  # any size of the same shape will do
    given[60:, 40:80] = 255
    lens = Calibration(LENS.pinhole, distortion=(-0.1, 0.0, 0.0, 0.0))
    (frame,) = frames(moving(1), lens, given, crop_left=100, enhancement=enhancement)
    assert frame.mask[:, :95].all() and frame.mask[250:, 165:315].all()
    assert not frame.mask[:225, 115:].any()
    u, v = DescriptorMatcher("orb", 500, 0.8).describe(frame.pixels).pixels.astype(int).T
    assert len(u) > 200 and not cv2.erode(frame.mask, np.ones((9, 9)))[v, u].any()


def test_the_debug_image_tints_the_mask():
    (frame,) = frames(moving(1), crop_top=50)
    blue, _, red = draw_overlay(frame, Overlay()).astype(int).transpose(2, 0, 1)
    np.testing.assert_array_equal(red > blue, frame.mask > 0)


@pytest.mark.parametrize(
    ("mask", "settings", "words"),
    [
        (np.full((100, 100), 255, np.uint8), {}, "is 100×100, but the camera's images are 480×360"),
        (np.full((360, 480), 255, np.uint8), {}, "white is ignored"),
        (None, {"crop_top": 200, "crop_bottom": 400}, "hide 100%"),
    ],
)
def test_a_mask_of_the_wrong_shape_or_that_hides_all_is_refused(mask, settings, words):
    with pytest.raises(InputError, match=words):
        Preprocessor(CameraSettings(**settings), LENS, mask)


@pytest.mark.parametrize(
    ("name", "kind", "channels", "white"),
    [
        ("a.png", "u1", 1, 255),
        ("a.png", "u1", 1, 1),
        ("a.png", "u2", 1, 65535),
        ("ü.png", "u1", 4, 255),
        ("a.jpg", "u1", 3, 255),
    ],
)
def test_a_mask_reads_the_same_however_it_was_saved(tmp_path, name, kind, channels, white):
    image = np.zeros((36, 48, channels), kind)
    image[20:, 10:30] = white
    (tmp_path / name).write_bytes(cv2.imencode(name[1:], image)[1])
    np.testing.assert_array_equal(read_mask(str(tmp_path / name)) > 0, image[..., 0] > 0)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "cannot be read"),
        (b"", "not an image"),
        (b"skid", "not an image"),
        (cv2.imencode(".png", np.zeros((4, 4), np.uint8))[1].tobytes(), "all black"),
    ],
    ids=["missing", "empty", "text", "black"],
)
def test_a_bad_mask_file_is_named(tmp_path, content, words):
    if content is not None:
        (tmp_path / "mask.png").write_bytes(content)
    with pytest.raises(InputError, match=f"mask.png.* {words}"):
        read_mask(str(tmp_path / "mask.png"))


@pytest.mark.parametrize("is_snowy", [False, True])
def test_the_learner_is_given_the_image_both_with_its_snow_and_without(is_snowy, monkeypatch):
    given, image = [], 100 + view(GROUND)[0] // 20
    if is_snowy:
        image[5::17, 5::17] = image[6::17, 5::17] = 255
    monkeypatch.setattr(FixedParts, "add", lambda _, time, *images: given.extend(images))
    Preprocessor(CameraSettings(), LENS).process(10**9, "camera", image, False)
    whole, cleared = given
    np.testing.assert_array_equal(whole, even_contrast(image))
    assert (whole is cleared) == np.array_equal(whole, cleared) != is_snowy
