"""The night: a lamp on the vehicle, and the relief that it shades and shadows."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import invert, transform
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.relief import HeightMap
from savor_ros.simulation.renderer import Renderer
from savor_ros.simulation.scenario import NIGHT

CALM = replace(NIGHT, length=5, width=484, height=304, fish=False, snow=0)
BARE = replace(CALM, pipe_diameter=0, relief=0)


def grey(scenario, **options):
    return Dive(replace(scenario, **options)).picture(START_NS).pixels().astype(np.float32)


def detail(image):
    return cv2.GaussianBlur(image, (0, 0), 1) / cv2.GaussianBlur(image, (0, 0), 6) - 1


def ridge(height):
    """A flat map with a ridge of this height from column 30 to 39, and the places of a row."""
    heights = np.zeros((3, 70), np.float32)
    heights[:, 30:40] = height
    place = np.array([np.arange(70), np.ones(70)], np.float32)[:, None]
    return HeightMap(heights, np.zeros(2), np.array([70, 3]), 1.0), place


def test_relief_hides_what_is_behind_it_and_shadows_the_side_away_from_the_lamp():
    heights, place = ridge(8)
    run = np.array([1, 0], np.float32)[:, None, None] * np.ones_like(place)  # 45° toward +x
    hit, light = heights.first_hit(place, run)[0], heights.unshadowed(place, run)[0]
    assert hit[23:31] == pytest.approx(8, abs=0.1)
    assert hit[:20] == pytest.approx(0, abs=0.1) and hit[41:] == pytest.approx(0, abs=0.1)
    assert light[24:30].max() == 0
    assert light[:21].min() == light[30:].min() == 1


@pytest.mark.slow
def test_the_beam_falls_off_from_the_middle_and_with_range():
    wide, narrow = (grey(BARE, texture="mud", lamp_beam_deg=deg) for deg in (120, 30))
    middle, side = np.s_[130:170, 220:260], np.s_[130:170, :40]
    assert (
        narrow[side].mean() / narrow[middle].mean() < 0.4 * wide[side].mean() / wide[middle].mean()
    )
    dive = Dive(replace(BARE, texture="mud", water="clear", lamp_beam_deg=180))
    renderer = Renderer(dive.scenario, dive.scene, dive.rig.calibration)
    near = dive.sensor_at("camera", START_NS)
    far = near.copy()
    far[2, 3] += 2
    near_light, far_light = (renderer.render(pose, 0)[middle].mean() for pose in (near, far))
    assert 0.4 < far_light / near_light < 0.6  # the inverse square, under a veil


@pytest.mark.slow
def test_backscatter_is_brightest_on_the_side_of_the_lamp():
    astern, ahead = (grey(BARE, visibility=3, lamp=place) for place in ("-1,0,0", "1,0,0"))
    assert astern[-60:].mean() > 1.5 * astern[:60].mean()
    assert ahead[:60].mean() > 1.5 * ahead[-60:].mean()


@pytest.mark.slow
def test_backscatter_is_blue_green_and_never_burns_out_the_image():
    glare = grey(BARE, water="murky", lamp="0,0,0", colour=True, visibility=4)
    blue, green, red = glare.mean(axis=(0, 1))
    assert 200 > min(blue, green) > red


@pytest.mark.slow
def test_the_shading_of_relief_turns_with_the_lamp():
    port, again, starboard = (
        detail(grey(BARE, texture="sparse", lamp=f"0,{y},0"))[80:220, 160:320].ravel()
        for y in (3, 2.5, -3)
    )
    assert np.corrcoef(port, again)[0, 1] > 0.9
    assert np.corrcoef(port, starboard)[0, 1] < 0


@pytest.mark.slow
@pytest.mark.parametrize("side", [1, -1])
def test_the_pipes_shadow_lies_where_rays_from_the_lamp_put_it(side):
    dive = Dive(replace(CALM, texture="mud", water="clear", lamp=f"0,{3 * side},0"))
    pose, camera = dive.sensor_at("camera", START_NS), dive.rig.calibration.pinhole
    rays = camera.rays(np.column_stack([np.arange(130, 350), np.full(220, 152)])) @ pose[:3, :3].T
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    points = pose[:3, 3] + rays * dive.scene.cast(pose[:3, 3], rays)[:, None]
    lamp = pose[:3, 3] + dive.pose_at(START_NS)[:3, :3] @ (0, 3 * side, 0)
    distances = np.linalg.norm(points - lamp, axis=1)
    shadowed = dive.scene.cast(lamp, (points - lamp) / distances[:, None]) < distances - 0.1
    row = dive.picture(START_NS).pixels()[152, 130:350]
    on_bed = points[:, 2] < points[:, 2].min() + 0.2
    assert (shadowed & on_bed).sum() > 15
    assert ((row < 0.5 * np.median(row)) != shadowed)[on_bed].sum() <= 3


@pytest.mark.slow
def test_camera_and_multibeam_see_the_same_stones():
    """With the lamp at one place for both views, only parallax moves the ground."""
    dive = Dive(replace(BARE, width=968, height=608, water="clear", lamp="0,0,0"))
    aside = Renderer(replace(dive.scenario, lamp="0,1.5,0"), dive.scene, dive.rig.calibration)
    start = dive.sensor_at("camera", START_NS)
    end = start.copy()
    end[:3, 3] -= dive.pose_at(START_NS)[:3, :3] @ (0, 1.5, 0)
    images = dive.picture(START_NS).pixels(), aside.render(end, 0)
    first, second = (cv2.convertScaleAbs(detail(np.float32(i)), None, 500, 128) for i in images)
    lens = dive.rig.calibration.pinhole.matrix, np.array(dive.rig.calibration.distortion)
    corners = cv2.goodFeaturesToTrack(first, 500, 0.02, 10)
    corners = corners[corners[:, 0, 0] > 350]
    rays = np.insert(cv2.undistortPoints(corners, *lens)[:, 0], 2, 1, axis=1) @ start[:3, :3].T
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)

    def expected(ranges):
        points = transform(invert(end), start[:3, 3] + rays * ranges[:, None])
        return cv2.projectPoints(points, np.zeros(3), np.zeros(3), *lens)[0].astype(np.float32)

    true = expected(dive.scene.cast(start[:3, 3], rays))
    smooth = expected(dive.scene.echoes(start[:3, 3], rays)[0])
    options = {"winSize": (11, 11), "maxLevel": 0, "flags": cv2.OPTFLOW_USE_INITIAL_FLOW}
    found = cv2.calcOpticalFlowPyrLK(first, second, corners, smooth.copy(), **options)[0]
    errors = [np.median(np.abs(found - guess)[:, 0, 0]) for guess in (true, smooth)]
    assert errors[0] < min(0.25, 0.6 * errors[1])


@pytest.mark.slow
def test_a_strobe_freezes_motion_and_its_flashes_differ():
    strobe = replace(BARE, light="strobe")
    assert np.array_equal(grey(strobe), grey(strobe, exposure=0.05, readout=0.03))

    def spread(dive):
        renderer = Renderer(dive.scenario, dive.scene, dive.rig.calibration)
        pose = dive.sensor_at("camera", START_NS)
        return np.std([renderer.render(pose, seconds).mean() for seconds in range(5)])

    assert spread(Dive(BARE)) < 0.1 < 1 < spread(Dive(strobe))


def test_a_lamp_needs_three_numbers():
    with pytest.raises(InputError, match="X,Y,Z"):
        replace(NIGHT, lamp="astern")
