"""What is fixed in the image, and its true mask."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from savor_ros.simulation.dive import Dive
from savor_ros.simulation.overlay import has_caption_colour, has_part_colour
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario

CLEAR = Scenario(length=5, width=484, height=304, colour=True)


def picture(scenario, seconds=0):
    return Dive(scenario).picture(START_NS + seconds * 10**9).pixels()


def shrunk(mask, pixels=3):
    return cv2.erode(np.uint8(mask), np.ones((2 * pixels + 1,) * 2)) > 0


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
@pytest.mark.parametrize(
    ("side", "edge"),
    [("top", np.s_[0]), ("bottom", np.s_[-1]), ("left", np.s_[:, 0]), ("right", np.s_[:, -1])],
)
def test_a_part_covers_its_share_from_its_side(side, edge, share):
    mask = Dive(replace(CLEAR, part=side, part_share=share)).fixed_mask
    assert mask.mean() == pytest.approx(share, abs=0.01)
    assert mask[edge].mean() > 0.7
    assert not mask[::-1, ::-1][edge].any()


@pytest.mark.slow
def test_a_part_has_a_shape_by_seed_and_both_worn_and_plain_areas():
    scenario = replace(CLEAR, part="left", part_share=0.3, colour=False)
    mask, image = Dive(scenario).fixed_mask, picture(scenario).astype(np.float32)
    assert (mask != Dive(replace(scenario, seed=2)).fixed_mask).mean() > 0.05
    detail = cv2.blur(np.abs(image - cv2.blur(image, (7, 7))), (9, 9))[shrunk(mask, 8)]
    assert np.mean(detail < 2) > 0.15
    assert np.mean(detail > 5) > 0.3


@pytest.mark.slow
def test_colour_tells_the_part_and_the_caption_from_the_bed():
    bed = picture(CLEAR)[..., ::-1]
    assert not has_part_colour(bed).any() and not has_caption_colour(bed).any()
    part, caption = replace(CLEAR, part="top"), replace(CLEAR, caption=True)
    assert has_part_colour(picture(part)[..., ::-1])[shrunk(Dive(part).fixed_mask)].mean() > 0.98
    assert has_caption_colour(picture(caption)[..., ::-1])[Dive(caption).fixed_mask].mean() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed", [{"part": "right"}, {"caption": True}, {"dirt": 60}, {"rim": 0.2}]
)
def test_the_mask_holds_all_that_is_drawn_and_little_else(fixed):
    clear = replace(CLEAR, colour=False)
    scenario = replace(clear, **fixed)
    changes = [cv2.absdiff(picture(scenario, t), picture(clear, t)) for t in (0, 5)]
    mask, change = Dive(scenario).fixed_mask, np.maximum(*changes)
    assert (change[~mask] > 25).mean() < 1e-4
    assert (change[mask] > 8).mean() > 0.7


@pytest.mark.slow
def test_the_captions_digits_change_and_its_words_do_not():
    first, second = (picture(replace(CLEAR, caption=True, colour=False), t) > 225 for t in (0, 5))
    assert 0.03 < (first != second).sum() / first.sum() < 0.4


@pytest.mark.slow
def test_a_recording_has_its_mask_if_anything_is_fixed(tmp_path):
    tiny = replace(CLEAR, length=0.5, width=160, height=100, sensors="camera")
    dive = record(replace(tiny, rim=0.2), tmp_path / "rim")
    written = cv2.imread(str(tmp_path / "rim" / "mask.png"), cv2.IMREAD_UNCHANGED)
    assert np.array_equal(written, 255 * dive.fixed_mask)
    record(tiny, tmp_path / "clear")
    assert not (tmp_path / "clear" / "mask.png").exists()
