"""Finds field joints: the bands around a pipe that look alike and recur at a regular spacing.

Every chain of bands, at every spacing, is weighed against there being no joint to see. A band's
confidence is the share of the weight that the chains through it have.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing

from savor_ros.ashore.findings.bands import BAND, STEP, find_bands
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.core.geometry import Array

Colours = Callable[[Array], Array]  # places (rows, columns, 2) to colours; NaN where unseen

_PIECE = 200  # steps that are sampled at once
_LANES = np.linspace(-0.9, 0.9, 21)  # radii from the crown
_BESIDE = np.linspace(0.1, 0.4, 4)  # m from the pipe's side
_UNFITTED = 4  # stations in a row at which the thicker coat of a joint may spoil the crown's fit
_PROUD = 0.1  # m that a pipe with no fitted crown must stand over the bed, for it to be in view
_FRINGE = 0.3  # m beyond a crossing pipe, over which its sides may be smeared in the mosaic

_SPACINGS = np.geomspace(2.5, 30, 125)  # m, from ductile iron to double joints
_USUAL_SPACING, _USUAL_SHARE = 12.2, 0.5  # most line pipe comes in lengths of 40 feet
_LENGTH_SIGMA = 0.05, 0.015  # m and share of the spacing, by which one length differs from the next
_MOST_LENGTHS = 3  # between two bands of a chain, for their distance to tell anything
_ODD_LENGTH = 0.02  # the chance of a short length of pipe (a pup piece), which breaks the pattern
_MOST_MISSED = 4  # joints in a row; more are as likely as these, since silt hides whole stretches
_SHOWING = 0.7  # the chance that a pipe's joints show at all
_CHANCE_BANDS = 1.3, 2.3, 0.4  # a metre, at so many sigmas; they thin by e in so many more
_OTHER_BANDS = 0.006  # a metre, of anodes, clamps and markings, which are as clear as any joint
_MISSED = (2.5, 4, 7), (0.5, 0.2, 0.07)  # sigmas of a joint, and the chance that its like is missed
# Bands that are narrower, or paler, than the second value are up to 30 times less often joints.
_SLIGHT = {"width": (0.12, 0.24), "contrast": (0.02, 0.08)}
_SLIGHTEST = 1 / 30
# Sigmas of the log ratio between two joints of one pipe, and between any two bands.
_SPREADS = {"width": (0.18, 0.7), "contrast": (0.35, 0.7)}
_MISREAD = 0.1  # the chance that growth or a caustic makes two joints differ by more
_WINDOW, _CONTEXT = 3000, 1500  # steps that are judged at once, and that are heeded on each side
_MOST_BANDS = 60  # of one sign in a window; the faintest are left out
_RIVAL = 0.7  # of a band's sigmas
_AS_CLEAR = 0.5  # the share of a pipe's joints that are that clear
_ROUNDS = 2  # in which the bands that are left over correct the rate of chance bands
_LISTED = 0.5  # the least confidence of a joint


@dataclass(frozen=True, eq=False)
class Joints:
    bands: Array  # of BAND; the contrast is a log ratio to the coat, so negative if darker
    spacing: float | None  # None unless three or more show it


def find_joints(pipe: Pipe, colours: Colours) -> Joints:
    distance, radius = np.arange(0, pipe.distance[-1], STEP), pipe.diameter / 2
    offsets = np.concatenate([_LANES * radius, -radius - _BESIDE, radius + _BESIDE])
    pieces = np.split(distance, np.arange(_PIECE, len(distance), _PIECE))
    sampled = np.concatenate([colours(pipe.beside(piece, offsets)) for piece in pieces])
    top, beside = np.split(np.log(sampled.mean(axis=2) + 1.0), [len(_LANES)], axis=1)
    # Where the pipe comes out of the bed, sand still covers the outer lanes.
    is_sunk = pipe.gap[:, None] + radius * (1 + np.sqrt(1 - _LANES**2)) < 0
    top[(is_sunk | ~_is_in_view(pipe)[:, None])[pipe.station_at(distance)]] = np.nan
    return joints_in(top, beside.reshape(len(top), 2, -1).mean(axis=2))


def joints_in(brightness: Array, beside: Array | None = None) -> Joints:
    """The joints in the log `brightness` (steps, lanes), which is NaN where the pipe is hidden.

    `beside` (steps, 2) is the log brightness of the seabed on the left and on the right.
    """
    found = [np.empty(0, BAND)]
    for start in range(0, len(brightness), _WINDOW):
        part = slice(max(start - _CONTEXT, 0), start + _WINDOW + _CONTEXT)
        bands, is_shown = find_bands(brightness[part], None if beside is None else beside[part])
        bands["confidence"] = _confidence(bands, is_shown, 0.0)
        for _ in range(_ROUNDS):
            bands["confidence"] = _confidence(bands, is_shown, _rivals(bands, is_shown))
        bands["distance"] += part.start * STEP
        is_own = np.rint(bands["distance"] / STEP) // _WINDOW == start // _WINDOW
        found.append(bands[is_own & (bands["confidence"] >= _LISTED)])
    joints = np.concatenate(found)
    return Joints(joints, _spacing(joints["distance"]))


def _is_in_view(pipe: Pipe) -> Array:
    """The stations at which the sonar found the pipe itself uppermost."""
    is_fitted = pipe.is_bare if len(pipe.is_bare) else np.zeros(len(pipe.distance), bool)
    is_bare = is_fitted | binary_closing(is_fitted, np.ones(_UNFITTED + 1))
    is_proud = pipe.surface - np.fmax(*pipe.bed.T) > _PROUD
    is_in_view = is_bare | (is_proud & np.isin(pipe.states, ("resting", "free span")))
    # A pipe that passes over this one has two straight edges too.
    for stretch in pipe.stretches:
        at = np.abs(pipe.distance - np.clip(pipe.distance, stretch.start, stretch.end)) < _FRINGE
        if stretch.kind == "crossing" and not is_fitted[at].all():
            is_in_view &= ~at
    return is_in_view


def _rivals(bands: Array, is_shown: Array) -> Array:
    """For each band, how many that are about as clear, and are no joints, lie on a metre of pipe.

    Among many such, as under strong caustics, a few will be evenly spaced by chance.
    """
    is_rival = bands["sigmas"] > _RIVAL * bands["sigmas"][:, None]
    is_rival &= bands["contrast"] * bands["contrast"][:, None] > 0
    np.fill_diagonal(is_rival, False)
    count = is_rival @ (1 - bands["confidence"]) - 1  # one alone tells nothing of their rate
    return count / max(is_shown.sum() * STEP, 1.0)


def _rarity(bands: Array, rivals: Array | float) -> Array:
    """The metres of pipe on which one band like each of these would lie without being a joint."""
    rate, at, decay = _CHANCE_BANDS
    usual = rate * np.exp((at - bands["sigmas"]) / decay) + _OTHER_BANDS
    rarity = 1 / np.maximum(usual, rivals / _AS_CLEAR)
    for name, limits in _SLIGHT.items():
        rarity *= _SLIGHTEST ** np.interp(np.abs(bands[name]), limits, (1, 0))
    return rarity


def _confidence(bands: Array, is_shown: Array, rivals: Array | float) -> Array:
    """The chance that each band is a joint. A pipe's joints are all dark, or all light."""
    rarity = _rarity(bands, rivals)
    through, total = np.zeros(len(bands)), 1 - _SHOWING
    usual = np.exp(-0.5 * (np.log(_SPACINGS / _USUAL_SPACING) / 0.02) ** 2)
    prior = _USUAL_SHARE * usual / usual.sum() + (1 - _USUAL_SHARE) / len(_SPACINGS)
    prior *= _SHOWING / 2
    for sign in (-1, 1):
        alike = np.flatnonzero(bands["contrast"] * sign > 0)
        alike = np.sort(alike[np.argsort(-bands["sigmas"][alike])[:_MOST_BANDS]])
        first, links, last = _chain_weights(bands[alike], rarity[alike], is_shown)
        # The weights of all chains that reach each band, and of all that go on from it.
        before, after = first.copy(), last.copy()
        for index in range(len(alike)):
            before[:, index] += (before * links[:, :, index]).sum(axis=1)
            after[:, -1 - index] += (after * links[:, -1 - index]).sum(axis=1)
        through[alike] = prior @ (before * after)
        total += prior @ (before * last).sum(axis=1)
    return through / total


def _chain_weights(bands: Array, rarity: Array, is_shown: Array) -> tuple[Array, Array, Array]:
    """At each spacing, the weights of starting at a band, going on to another, and ending at one.

    A weight is how much likelier that is for joints than for bands that lie at random.
    """
    places, sigmas, spacing = bands["distance"], bands["sigmas"], _SPACINGS[:, None, None]
    # The fainter a pipe's joints are, the likelier it is that one in plain view goes unseen.
    missed = np.interp(sigmas, *_MISSED)
    missed_between = np.sqrt(np.outer(missed, missed))
    steps = np.arange(len(is_shown)) * STEP
    shown = np.interp(places, steps, np.cumsum(is_shown) * STEP)

    def beyond(direction: int) -> Array:
        """The weight of there being no further joint from each band on, that way."""
        lengths = np.arange(1, _MOST_MISSED + 1)[:, None]
        expected = places + direction * lengths * spacing
        return missed ** np.interp(expected, steps, is_shown, 0, 0).sum(axis=1)

    apart = places - places[:, None]
    passed_over = np.clip((shown - shown[:, None]) / spacing - 0.5, 0, _MOST_MISSED)
    links = _ODD_LENGTH / spacing * missed_between**passed_over
    for lengths in range(1, _MOST_LENGTHS + 1):
        skipped = places[:, None] + np.arange(1, lengths)[:, None, None] * apart / lengths
        unseen = missed_between ** np.interp(skipped, steps, is_shown).sum(axis=0)
        sigma = (_LENGTH_SIGMA[0] + _LENGTH_SIGMA[1] * spacing) * np.sqrt(lengths)
        links += unseen * _normal(apart - lengths * spacing, sigma)
    links *= (apart > _SPACINGS[0] / 2) * _likeness(bands) * rarity
    return beyond(-1) * rarity / _SPACINGS[:, None], links, beyond(1)


def _likeness(bands: Array) -> Array:
    """How much likelier the looks of each two bands are for joints than for unrelated bands."""
    likeness = np.ones((len(bands),) * 2)
    for name, (of_joints, of_any) in _SPREADS.items():
        logs = np.log(np.abs(bands[name]))
        apart = logs - logs[:, None]
        likeness *= _MISREAD + (1 - _MISREAD) * _normal(apart, of_joints) / _normal(apart, of_any)
    return likeness


def _normal(error: Array, sigma: Array | float) -> Array:
    return np.exp(-0.5 * (error / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def _spacing(places: Array) -> float | None:
    """The shortest distance between neighbours of which most others are a whole multiple."""
    steps = np.diff(places)
    for step in np.sort(steps) if len(steps) > 1 else ():
        lengths = np.maximum(np.rint(steps / step), 1)
        fits = np.abs(steps / lengths - step) < 3 * (_LENGTH_SIGMA[0] + _LENGTH_SIGMA[1] * step)
        if fits.mean() > 0.5:
            return float(np.median((steps / lengths)[fits]))
    return None
