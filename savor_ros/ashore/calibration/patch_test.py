"""Finds the rig from a bag: tracks the dive, solves it whole, and repeats with what was found."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.calibration.adjustment import adjust_dive, misaligned_imu, residuals_as_stated
from savor_ros.ashore.calibration.result import PatchTest, rig_parameters
from savor_ros.ashore.calibration.stated_rig import StatedRig
from savor_ros.ashore.replay.feed import Delivery, Feed, Tally
from savor_ros.ashore.replay.plan import ReplayPlan, plan_replay
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.factors.parameters import IMU, RIG
from savor_ros.core.geometry import Array
from savor_ros.core.keyframes import KeyframeTables, concatenated
from savor_ros.core.measurements import TIME_JUMP_NS, Frame, ImuSample, Ping
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.core.settings.inputs import LEFT_OUT, POSITION_ROLES
from savor_ros.onboard.odometry.pings import Returns
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.onboard.odometry.window.rig_prior import RigPrior
from savor_ros.onboard.odometry.window.stored_graph import as_tracked, graph_of

T = TypeVar("T")

_MAX_PASSES = 4
_CONVERGED_SIGMAS = 3.0  # sigmas by which the last pass may still have moved the rig
_WANDERING_PASS = 3  # from this on, a move within the settings' sigma widens the result's sigma
_MIN_KEYFRAMES = 4
_MIN_RANGES = 20
_ROLES = {Frame: "image", Ping: "mbes", ImuSample: "imu"}
_OWN_SETTINGS = {
    "odometry.method": "window",
    "camera.enhancement": "contrast",
    "navigation.dvl": False,
    "structure.enabled": False,
    **{f"input.{role}_topic": LEFT_OUT for role in POSITION_ROLES},
}
_MOUNT_TOLERANCE = 1e-4  # m or rad; a mount that changes by more is a moving one


def patch_test(bag: Bag, settings: Settings, show: Show = quietly) -> PatchTest:
    """Calibrate the rig from a bag. Whatever the preset, the default odometry does the work."""
    try:
        return _patch_test(bag, plan_replay(bag, updated(settings, _OWN_SETTINGS), show), show)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"the solution for {bag.path} broke down ({error}); see with `savor replay` where its "
            "track fails, and calibrate on a dive over textured ground"
        ) from error


def _patch_test(bag: Bag, plan: ReplayPlan, show: Show) -> PatchTest:
    settings = plan.settings
    first = last = _Pass(bag, plan, show, 1)
    before = residuals_as_stated(first.graph, settings)
    for number in range(1, _MAX_PASSES + 1):
        origin = last.rig.corrections_to(first.rig)
        adjusted = adjust_dive(last.graph, last.aiding, settings, origin)
        if len(last.graph.ranges) < _MIN_RANGES:
            raise InputError(
                f"only {len(last.graph.ranges)} features of {bag.path} met the sonar's returns, "
                "too few to calibrate by; check with `savor inspect` that both see the same ground"
            )
        values = adjusted.rig.values.copy()
        if not first.moving and (imu := misaligned_imu(last.graph, last.aiding, settings)):
            values[IMU] = np.append(*imu)
        found = last.rig.corrected(values)
        sigmas = adjusted.rig.sigmas
        if number >= _WANDERING_PASS:  # matching anew moves what the dive hardly shows to and fro
            is_wander = np.abs(values) < RigPrior(settings.calibration).configured[RIG]
            sigmas = np.where(is_wander, np.maximum(sigmas, np.abs(values)), sigmas)
        # A mount that moves cannot be stated as a parameter, so another pass would be the same.
        settled = bool((np.abs(values) <= _CONVERGED_SIGMAS * sigmas + 1e-6).all() or first.moving)
        if settled or number == _MAX_PASSES:
            break
        again = updated(settings, rig_parameters(first.rig, found, set()))
        last = _Pass(bag, plan_replay(bag, again, show), show, number + 1)

    rig = replace(adjusted.rig, sigmas=sigmas)
    rig = replace(rig, values=first.rig.corrections_to(found) * (rig.prior_sigmas > 0))
    return PatchTest(
        first.rig,
        found if first.moving else found.referred_to_imu(rig),
        rig,
        before,
        adjusted.residuals,
        settings.base_frame,
        first.moving,
        adjusted.converged and settled,
        [*plan.notes, *first.notes, *filter(None, [adjusted.left_out])],
    )


class _Pass:
    """The odometry over the whole bag, with every keyframe kept."""

    def __init__(self, bag: Bag, plan: ReplayPlan, show: Show, number: int) -> None:
        self.notes: list[str] = []
        self.moving: set[str] = set()  # the roles whose mounts changed during the dive
        estimator = WindowEstimator(plan.settings, max_samples=math.inf)
        logged: list[KeyframeTables | None] = []
        poses: dict[float, Array] = {}  # this and the next are by time
        sweeps: dict[float, list[Returns]] = {}  # the ranges are matched anew for each rig
        mounts: dict[str, Array] = {}
        frame, footprint = None, 0.0
        for item, mount, _, _ in self._deliveries(Feed(bag, plan), show, number):
            role = _ROLES.get(type(item))
            if role and np.abs(mounts.setdefault(role, mount) - mount).max() > _MOUNT_TOLERANCE:
                self.moving.add(role)
            if not isinstance(item, Frame):
                estimator.add(item, mount)
            elif frame is None or item.stamp_ns > frame.stamp_ns:
                estimate = estimator.track(frame := item, mount)
                logged.append(estimate.keyframes)
                poses[estimate.time] = estimate.odom_from_base
                sweeps |= {keyframe.time: keyframe.pings for keyframe in estimator.graph.keyframes}
                footprint = estimator.graph.footprint or footprint
        estimator.keyframe_log.close()
        tables = concatenated(
            [KeyframeTables(), *filter(None, [*logged, estimator.keyframe_log.take()])]
        )
        if frame is None or len(tables.keyframes) < _MIN_KEYFRAMES:
            raise InputError(
                f"the camera of {bag.path} saw too little motion to calibrate by; record two "
                "minutes under way over textured ground, as docs/guides/calibration.md describes"
            )
        assert plan.calibration is not None
        given, (camera, sonar, imu) = plan.settings.input, _ROLES.values()
        graph = graph_of(tables, estimator.graph.parameters, poses)
        self.graph = as_tracked(graph, sweeps, footprint)
        self.aiding = estimator.aiding
        self.rig = StatedRig(
            plan.calibration,
            frame.camera,
            given.shutter_readout,
            given.sound_speed_ratio,
            mounts[camera],
            mounts.get(sonar, np.eye(4)),
            mounts.get(imu, np.eye(4)),
            np.array([given.camera_time_offset, given.range_time_offset, given.imu_time_offset]),
        )

    def _deliveries(self, feed: Feed, show: Show, number: int) -> Iterator[Delivery]:
        def shown(items: Iterable[T], description: str, total: int, /) -> Iterator[T]:
            return show(items, f"tracking, pass {number}", total)

        newest_ns = 0
        with closing(feed.read_ahead(shown)) as batches:
            for batch in batches:
                if isinstance(batch, Tally):
                    self.notes += batch.notes
                    continue
                for delivery in batch:
                    if delivery.now_ns < newest_ns - TIME_JUMP_NS:
                        self.notes.append("only the dive before its clock was set back is used")
                        return
                    newest_ns = delivery.now_ns
                    yield delivery
