from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.mapped import (
    CAMERA,
    DOWN,
    FORWARD,
    SETTINGS,
    SPACING,
    colour_at,
    estimate,
    feed,
    line,
    mapped,
    survey,
    with_fish,
)
from support.rigs import found_rig

from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import invert, transform
from savor_ros.core.rig import Lens
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.mapping import lens_correction
from savor_ros.onboard.mapping.mapper import MAX_WAITING_FRAMES, Mapper


def cover(points, start, end):
    """Points in each strip of 0.25 m across the track, over those of one even layer."""
    edges = np.arange(start, end + 0.01, 0.25)
    counts = np.histogram(points[np.abs(points[:, 1]) < 2, 0], edges)[0]
    return counts / (0.25 * 4 / SPACING**2)


def colour_errors(points, colours):
    return np.abs(colours - colour_at(points[:, 0], points[:, 1])).max(axis=1)


@pytest.mark.parametrize("sonar_ahead", [0.0, 3.0, -1.0, -3.0])
def test_ground_is_mapped_once_and_in_its_colour_wherever_the_sonar_is(sonar_ahead):
    points, colours = mapped(survey(line(12), sonar_ahead))
    assert cover(points, 3.5, 8.5) == pytest.approx(1, abs=0.15)
    assert points[:, 2] == pytest.approx(-5, abs=1e-3)
    assert np.percentile(colour_errors(points, colours), 99) < 4
    probes = np.random.default_rng(0).uniform((3.5, -2), (8.5, 2), (5000, 2))
    assert cKDTree(points[:, :2]).query(probes)[0].max() < 1.3 * SPACING


@pytest.mark.parametrize(("density", "least"), [(32_000, 25_000), (175_000, 155_000)])
def test_the_density_setting_is_reached(density, least):
    def sharper(steps):
        for now, frame in steps:
            pixels = cv2.resize(frame.pixels, (720, 480))
            yield now, replace(frame, pixels=pixels, camera=CAMERA.resized(720, 480))

    settings = updated(SETTINGS, {"cloud.density": density})
    points, _ = mapped(sharper(survey(line(4))), settings)
    assert least < ((points[:, 0] > 1) & (points[:, 0] < 3)).sum() / 2 < 1.1 * density


@pytest.mark.slow
def test_hovering_and_going_back_add_nothing():
    once = len(mapped(survey(line(7)))[0])
    hover = (6.9 + 0.08 * np.sin(np.arange(40))).tolist()
    again = len(mapped(survey([*line(7), *hover, *line(7)[::-1]]))[0])
    assert again == pytest.approx(once, rel=0.02)


@pytest.mark.slow
def test_ground_that_a_loop_may_move_is_mapped_at_each_visit():
    settings = updated(SETTINGS, {"navigation.loop_closure": True})
    points, _ = mapped(survey([*line(21), *line(21)[::-1]]), settings)
    assert cover(points, 2, 8) == pytest.approx(2, abs=0.3)


@pytest.mark.slow
def test_ground_painted_through_silt_is_painted_again_once_it_is_seen():
    def silted(steps):
        for index, (now, frame) in enumerate(steps):
            if index < len(line(12)):
                now, frame = replace(now, inliers=0), replace(frame, pixels=frame.pixels // 8)
            yield now, frame

    points, colours = mapped(silted(survey([*line(12), *line(12)[::-1]])))
    clear = colour_errors(points, colours) < 10
    assert cover(points[clear], 2, 8) == pytest.approx(1, abs=0.15)
    assert cover(points[~clear], 2, 8) == pytest.approx(1, abs=0.15)


def test_a_vehicle_that_stops_has_its_last_ground_mapped_within_seconds():
    increments = feed(Mapper(SETTINGS.cloud, Counter()), survey([*line(4.2), *[4.2] * 6]))
    assert max(increment.points[:, 0].max() for increment in increments) > 4.1


def test_frames_may_come_after_their_estimates():
    steps = list(survey(line(7)))
    late = [(now, steps[i - 2][1] if i >= 2 else None) for i, (now, _) in enumerate(steps)]
    assert cover(mapped(late)[0], 1, 6) == pytest.approx(1, abs=0.15)


def test_nothing_is_mapped_from_lost_poses():
    steps = [
        (replace(now, state=TrackingState.LOST) if 3 < now.odom_from_base[0, 3] < 9 else now, frame)
        for now, frame in survey(line(12))
    ]
    x = mapped(steps)[0][:, 0]
    assert (x < 2.5).any() and (x > 9.5).any()
    assert not ((x > 3) & (x < 8.6)).any()


def test_a_gap_in_the_pings_stays_a_gap():
    points, _ = mapped(survey(line(7), bed=lambda x, y: np.where(abs(x - 3.5) < 0.4, np.nan, -5)))
    assert not (np.abs(points[:, 0] - 3.5) < 0.3).any()
    assert cover(points, 1, 3) == pytest.approx(1, abs=0.15)


def test_no_skirt_hangs_from_an_edge():
    points, _ = mapped(survey(line(5), bed=lambda x, y: np.where(abs(y - 1) < 0.6, -4.0, -5.0)))
    assert (points[:, 2] > -4.01).mean() > 0.15
    assert not (np.abs(points[:, 2] + 4.5) < 0.45).any()


def test_a_fish_in_the_pings_is_not_ground():
    def bed(x, y):
        return np.where((abs(x - 2.5) < 0.15) & (abs(y - 0.3) < 0.1), -3.5, -5.0)

    assert mapped(survey(line(5), bed=bed))[0][:, 2].max() < -4.99


def test_a_fish_in_the_frames_leaves_no_mark():
    points, colours = mapped(survey(line(10), retouch=with_fish))
    inner = (points[:, 0] > 1) & (points[:, 0] < 9)
    assert colour_errors(points[inner], colours[inner]).max() < 15


@pytest.mark.slow
def test_the_lamp_is_evened():
    u, v = np.meshgrid(np.linspace(-1, 1, CAMERA.width), np.linspace(-1, 1, CAMERA.height))
    lamp = np.exp(-0.9 * u**2 - 0.5 * (v - 0.3) ** 2)[..., None]

    def rim_over_middle(even):
        steps = survey(line(10), retouch=lambda pixels, _: (pixels * lamp).astype(np.uint8))
        points, colours = mapped(steps, updated(SETTINGS, {"cloud.even_light": even}))
        aside = np.abs(points[:, 1])
        return colours[aside > 2.3].mean() / colours[aside < 0.6].mean()

    assert rim_over_middle(False) < 0.55
    assert rim_over_middle(True) == pytest.approx(1, abs=0.06)


def test_a_wall_ahead_of_a_grey_camera_is_mapped_like_a_floor():
    wall_from_floor = FORWARD @ invert(DOWN)

    def upright(steps):
        for now, frame in steps:
            position = transform(wall_from_floor, now.odom_from_base[:3, 3])
            seconds = now.time - estimate(0).time
            moved = estimate(seconds, position, transform(wall_from_floor, now.ground))
            yield moved, replace(frame, stamp_ns=moved.stamp_ns, pixels=frame.pixels[..., 1].copy())

    points, colours = mapped(upright(survey(line(7))), mount=FORWARD)
    assert points[:, 0] == pytest.approx(5, abs=1e-3)
    on_floor = transform(invert(wall_from_floor), points)
    assert cover(on_floor, 1, 6) == pytest.approx(1, abs=0.15)
    assert np.abs(colours - colour_at(*on_floor.T[:2])[:, 1:2]).mean() < 1


def test_sparse_features_are_joined_into_ground_but_a_wild_one_is_not():
    random = np.random.default_rng(3)

    def sparse(steps):
        for index, (now, frame) in enumerate(steps):
            ground = now.ground[random.choice(len(now.ground), 25)]
            ground[0, 2] += 1.5 * (index % 4 == 0)
            yield replace(now, ground=ground), frame

    points, _ = mapped(sparse(survey(line(8), sonar_ahead=1.5)))
    assert cover(points, 3, 7) == pytest.approx(1, abs=0.2)
    assert points[:, 2] == pytest.approx(-5, abs=0.01)


def test_distortion_found_by_the_odometry_is_taken_out():
    lens = 0.2
    seen = CAMERA.rays(np.stack(np.meshgrid(np.arange(240), np.arange(160)), axis=-1))
    seen[..., :2] /= 1 + lens * (seen[..., :2] ** 2).sum(axis=-1, keepdims=True)
    table = CAMERA.project(seen).astype(np.float32)
    steps = survey(
        line(5), retouch=lambda pixels, _: cv2.remap(pixels, table, None, cv2.INTER_LINEAR)
    )
    points, colours = mapped((replace(now, lens=lens), frame) for now, frame in steps)
    assert np.percentile(colour_errors(points, colours), 95) < 5


@pytest.mark.parametrize("distortion", [{}, {"k1": 0.15, "k2": -0.1}, {"k1": -0.1}])
def test_the_whole_lens_of_the_rig_is_taken_out(distortion):
    rig = found_rig(focal_length=0.05, principal_x=0.02, principal_y=-0.015, **distortion)
    rays = CAMERA.rays(np.stack(np.meshgrid(np.arange(240), np.arange(160)), axis=-1))
    rays[..., :2] = rig.lens.undistort(rays[..., :2])
    x, y, _ = np.moveaxis(transform(DOWN, 5 * rays), 2, 0)
    steps = [
        (now, replace(frame, pixels=colour_at(x + at, y)[..., ::-1].round().astype(np.uint8)))
        for at, (now, frame) in zip(line(5), survey(line(5)), strict=True)
    ]
    found = mapped((replace(now, rig=rig, lens=rig.lens.k1), frame) for now, frame in steps)
    assert np.percentile(colour_errors(*found), 95) < 5
    assert np.percentile(colour_errors(*mapped(steps)), 95) > 15


def test_remap_tables_are_built_only_for_a_change_of_half_a_pixel(monkeypatch):
    built, rectifier = [], lens_correction.Rectifier
    monkeypatch.setattr(lens_correction, "Rectifier", lambda *a: built.append(a) or rectifier(*a))
    correction, pixels = lens_correction.LensCorrection(CAMERA), np.zeros((160, 240), np.uint8)
    # A corner is 143 px from the centre, and a k1 of 0.0075 moves it by half a pixel.
    camera, same = correction.apply(pixels, Lens(0.1, 0.02, 0.0, k1=0.007))
    assert same is pixels and not built
    assert (camera.fx, camera.cx, camera.cy) == pytest.approx((231, 123.7, 79.5))
    for focal, k1 in np.random.default_rng(0).uniform((-0.005, 0.048), (0.005, 0.052), (50, 2)):
        camera, _ = correction.apply(pixels, Lens(focal, k1=k1))
    assert len(built) == 1
    assert correction.apply(pixels, Lens(focal + 0.001, k1=k1))[0].fx > camera.fx
    correction.apply(pixels, Lens(k1=0.07))
    assert len(built) == 2


def test_black_frames_paint_nothing():
    assert not len(mapped(survey(line(3), retouch=lambda pixels, _: 0 * pixels))[0])


def test_frames_that_never_get_a_pose_are_dropped_and_counted():
    counts = Counter()
    mapper = Mapper(SETTINGS.cloud, counts)
    _, frame = next(survey([0]))
    for _ in range(MAX_WAITING_FRAMES + 5):
        mapper.add_frame(frame, DOWN)
    assert counts == {"frames without a pose": 5}


def test_mapping_goes_on_after_the_clock_jumps_back():
    first = list(survey(line(5)))
    stranded = (first[-1][0], replace(first[-1][1], stamp_ns=estimate(20).stamp_ns))
    points, _ = mapped([*first[:-1], stranded, *survey([x + 5.25 for x in line(5)])])
    assert cover(points, 6, 10) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [np.s_[:45], np.s_[55:105], np.s_[70:], np.s_[115:]])
def test_ground_behind_a_mask_is_mapped_from_the_frames_that_see_it(rows):
    mask = np.zeros((CAMERA.height, CAMERA.width), np.uint8)
    mask[rows] = 255

    def covered(steps):
        for index, (now, frame) in enumerate(steps):  # a mask is learnt only once the ground moves
            frame.pixels[rows] = 255
            yield now, replace(frame, mask=mask if index else None)

    points, colours = mapped(covered(survey(line(12))))
    assert cover(points, 3.5, 8.5) == pytest.approx(1, abs=0.15)
    assert colour_errors(points, colours).max() < 10
    probes = np.random.default_rng(0).uniform((3.5, -2), (8.5, 2), (5000, 2))
    assert cKDTree(points[:, :2]).query(probes)[0].max() < 1.5 * SPACING
