"""From echoes of known identity to landmarks, each with its uncertainty and a flag."""

from dataclasses import replace

import numpy as np

from savor_ros.core.fan import from_polar, to_polar
from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.papers.structure.bundle import Bundle, Watch
from savor_ros.papers.structure.elevation import ElevationArcs, search_arcs
from savor_ros.papers.structure.problem import Flag, Landmarks, Noise, Observations, Structure

_OUTLIER_SIGMAS = 5.0
_MAX_PASSES = 4
_MIN_SURVIVORS = 3  # observations that a landmark must keep, when it loses any
_MIN_SURVIVING = 0.7  # and the fraction
_MAX_ELEVATION_SIGMA = 1 / 6  # of the aperture; a less certain elevation is not measured


def reconstruct(
    odometry: Array, observations: Observations, noise: Noise, watch: Watch = iter
) -> Structure:
    """Acoustic structure from motion, from the fan's poses and at least one observation."""
    centre = make_pose(translation=odometry[0, :3, 3])  # map coordinates would swamp the sums
    odometry = invert(centre) @ odometry
    ids, rows = np.unique(observations.ids, return_inverse=True)
    order = np.lexsort((observations.views, rows))
    seen = replace(observations, ids=rows)[order]

    # Start each landmark where its own echoes put it, adjust, and repeat without what does not fit.
    used = np.ones(len(seen), bool)
    for passes_left in reversed(range(_MAX_PASSES)):
        arcs = search_arcs(odometry, seen[used], noise)
        bundle = Bundle(odometry, seen[used], noise, odometry[arcs.views], arcs.best)
        bundle.adjust(watch)
        wrong = _worst_errors(seen.ids[used], bundle.errors)
        if not wrong.any() or not passes_left:
            break
        used[np.flatnonzero(used)[wrong]] = False

    counts, kept = np.bincount(seen.ids), np.bincount(seen.ids[used])
    misfit = (kept < counts) & (kept < np.maximum(_MIN_SURVIVORS, _MIN_SURVIVING * counts))
    misfit[seen.ids[used][wrong]] = True
    anchors, points = bundle.poses[arcs.views], bundle.points
    elevations = to_polar(transform(invert(anchors), points))[:, 2]
    flags = _flags(arcs, elevations, kept, misfit, noise.aperture)

    covariances = bundle.covariances()
    sigmas = np.where(
        np.array([[flag is Flag.OK] for flag in flags]),
        np.sqrt(np.einsum("nii->ni", covariances)),
        _covering_sigmas(arcs, arcs.plausible | misfit[:, None], anchors, points, covariances),
    )
    landmarks = Landmarks(ids, transform(centre, points), sigmas, flags)
    return Structure(centre @ bundle.poses, landmarks, used[np.argsort(order)])


def _worst_errors(ids: Array, errors: Array) -> Array:
    """The outliers. One drags its landmark off the other echoes, so only the worst of each go."""
    worst, best = np.zeros(ids[-1] + 1), np.full(ids[-1] + 1, np.inf)
    np.maximum.at(worst, ids, errors)
    np.minimum.at(best, ids, errors)
    limit = _OUTLIER_SIGMAS * max(float(np.median(errors)), 1.0)
    return (errors > np.maximum(limit, worst[ids] / 3)) & (errors > best[ids])


def _flags(
    arcs: ElevationArcs, elevations: Array, counts: Array, misfit: Array, aperture: float
) -> tuple[Flag, ...]:
    plausible = arcs.plausible
    # Between two mirror solutions lies an elevation about which the echoes say nothing.
    is_loose = (arcs.sigmas * plausible).max(axis=1) > _MAX_ELEVATION_SIGMA * aperture
    nearest = np.abs(arcs.elevations - elevations[:, None]).argmin(axis=1)
    is_implausible = ~plausible[np.arange(len(nearest)), nearest]
    causes = misfit, counts == 1, arcs.has_rival, is_loose, is_implausible, np.ones_like(misfit)
    flags = Flag.MISFIT, Flag.SINGLE, Flag.MIRROR, Flag.WEAK, Flag.MISFIT, Flag.OK
    return tuple(flags[first] for first in np.argmax(causes, axis=0))


def _covering_sigmas(
    arcs: ElevationArcs, possible: Array, anchors: Array, points: Array, covariances: Array
) -> Array:
    """Sigmas of which two cover every plausible place on the arc, unlike a covariance."""
    ranges, bearings = arcs.values.T[..., None]
    places = transform(anchors[:, None], from_polar(ranges, bearings, arcs.elevations))
    reach = (np.abs(places - points[:, None]) * possible[..., None]).max(axis=1)
    across = np.linalg.eigvalsh(covariances)[:, 1:2]
    return np.sqrt(reach**2 / 4 + np.abs(across))
