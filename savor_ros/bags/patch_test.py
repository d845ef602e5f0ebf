"""Finds the rig from a bag: tracks the dive, solves it as a whole, and repeats with what it found."""

import math
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from savor_ros.bags.background import in_background
from savor_ros.bags.feed import Feed, Tally
from savor_ros.bags.reader import Bag
from savor_ros.bags.survey import Survey, survey_bag
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, Frame, ImuSample, Ping
from savor_ros.core.patch_test.adjustment import adjust_dive, misaligned_imu, residuals_as_stated
from savor_ros.core.patch_test.history import GraphHistory
from savor_ros.core.patch_test.result import PatchTest, rig_parameters
from savor_ros.core.patch_test.stated_rig import StatedRig
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.estimator import WindowEstimator
from savor_ros.core.window.graph import Graph
from savor_ros.files.showing import Show, quietly

_MAX_PASSES = 4
_SETTLED = 3.0  # sigmas by which the last pass may still have moved the rig
_LEAST_KEYFRAMES = 4
_LEAST_RANGES = 20
_BATCHES_AHEAD = 16
_SENSORS = {Frame: "image", Ping: "mbes", ImuSample: "imu"}


@dataclass(eq=False)
class _Pass:
    graph: Graph
    aiding: Aiding
    rig: StatedRig
    moving: set[str]  # the roles whose mounts changed during the dive
    notes: list[str] = field(default_factory=list)


def patch_test(bag: Bag, settings: Settings, show: Show = quietly) -> PatchTest:
    """Whatever the preset, the default odometry does the work, and the camera stays as stated."""
    own = {"odometry.method": "window", "navigation.dvl": False, "structure.enabled": False}
    own |= {"camera.enhancement": Settings().camera.enhancement}
    survey = survey_bag(bag, updated(settings, own), show)
    settings, first = survey.settings, _track(bag, survey, show, 1)
    stated, last, before = first.rig, first, residuals_as_stated(first.graph, survey.settings)
    for number in range(2, _MAX_PASSES + 2):
        imu = misaligned_imu(last.graph, last.aiding, settings)
        origin = last.rig.corrections_to(stated)
        adjusted = adjust_dive(last.graph, last.aiding, settings, origin)
        if len(last.graph.ranges) < _LEAST_RANGES:
            raise InputError(
                f"only {len(last.graph.ranges)} features of {bag.path} met the sonar's returns, too "
                "few to calibrate by; check with `savor inspect` that both cover the same ground"
            )
        values = adjusted.rig.values
        found = last.rig.corrected(values if imu is None else np.r_[values[:-4], imu[-4:]])
        settled = imu is None and (np.abs(values) <= _SETTLED * adjusted.rig.sigmas + 1e-6).all()
        if settled or first.moving or number > _MAX_PASSES:
            break
        again = updated(settings, rig_parameters(stated, found, set()))
        last = _track(bag, survey_bag(bag, again, show), show, number)

    rig = replace(
        adjusted.rig, values=stated.corrections_to(found) * (adjusted.rig.prior_sigmas > 0)
    )
    notes = [*survey.notes, *first.notes, *filter(None, [adjusted.left_out])]
    return PatchTest(
        stated,
        found if first.moving else found.referred_to_imu(rig),
        rig,
        before,
        adjusted.residuals,
        settings.base_frame,
        first.moving,
        adjusted.converged and (settled or bool(first.moving)),
        notes,
    )


def _track(bag: Bag, survey: Survey, show: Show, number: int) -> _Pass:
    settings, history, notes = survey.settings, GraphHistory(), []
    estimator = WindowEstimator(settings, memory=math.inf)
    mounts: dict[str, Array] = {}
    moving: set[str] = set()
    frame = None

    def shown(items, _, total):  # type: ignore[no-untyped-def]
        return show(items, f"tracking, pass {number}", total)

    with closing(
        in_background(lambda: Feed(bag, survey).batches(shown), _BATCHES_AHEAD)
    ) as batches:
        for batch in batches:
            if isinstance(batch, Tally):
                notes += batch.notes
                continue
            if frame and batch and batch[-1].now_ns < frame.stamp_ns - TIME_JUMP_NS:
                notes.append("only the dive before its clock was set back is used")
                break
            for item, mount, _, _ in batch:
                if (role := _SENSORS.get(type(item))) and (
                    mounts.setdefault(role, mount) is not mount
                ):
                    moving |= set() if np.allclose(mounts[role], mount, atol=1e-4) else {role}
                if not isinstance(item, Frame):
                    estimator.add(item, mount)
                elif frame is None or item.stamp_ns > frame.stamp_ns:
                    estimator.track(frame := item, mount)
                    history.follow(estimator.graph)
    graph = history.graph()
    if frame is None or graph is None or len(graph.keyframes) < _LEAST_KEYFRAMES:
        raise InputError(
            f"the camera of {bag.path} saw too little motion to calibrate by; record a minute or "
            "two under way over textured ground, as docs/calibration.md describes"
        )
    assert survey.calibration is not None
    given = settings.input
    rig = StatedRig(
        survey.calibration,
        frame.camera,
        given.shutter_readout,
        given.sound_speed_ratio,
        *(mounts.get(role, np.eye(4)) for role in _SENSORS.values()),
        np.array([given.camera_time_offset, given.range_time_offset, given.imu_time_offset]),
    )
    return _Pass(graph, estimator.aiding, rig, moving, notes)
