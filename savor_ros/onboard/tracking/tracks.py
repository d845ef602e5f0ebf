"""Feature tracks, and their alignment to the next image."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.median import upper_median
from savor_ros.onboard.tracking import patches
from savor_ros.onboard.tracking.image_motion import Picture
from savor_ros.onboard.tracking.sizes import PatchSize

_MAX_SIGMA = 0.6  # samples; a patch that is located less precisely is lost
_MIN_UPDATE_RATE = 0.1  # the weight of each new view in an old template
_MAX_STRETCH = 2.0  # of a template, either way; beyond it, it no longer matches


@dataclass(frozen=True, eq=False)
class Tracks:
    """Features in one image."""

    ids: Array
    pixels: Array  # (N, 2)
    before: Array  # (N, 2) in the image before
    sigmas: Array  # pixels
    ages: Array  # images seen in
    warps: Array  # (N, 2, 2) from each template to this image
    templates: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: Array | slice) -> "Tracks":
        rows = np.arange(len(self))[which]
        if len(rows) == len(self):
            return self
        return Tracks(*[part.take(rows, axis=0) for part in vars(self).values()])

    @staticmethod
    def joined(*groups: "Tracks") -> "Tracks":
        parts = zip(*(vars(group).values() for group in groups), strict=True)
        return Tracks(*map(np.concatenate, parts))


def new_tracks(picture: Picture, size: PatchSize, ids: Array, pixels: Array) -> Tracks:
    """Tracks that start at these pixels, with templates cut from this image."""
    count = len(pixels)
    warps = np.tile(np.eye(2), (count, 1, 1))
    templates = size.sample(picture, pixels, warps)
    return Tracks(ids, pixels, pixels, np.zeros(count), np.ones(count), warps, templates)


def align_tracks(
    picture: Picture, size: PatchSize, old: Tracks, pixels: Array, warps: Array
) -> tuple[Tracks, float]:
    """Align the templates to an image from these starts, and update those that match.

    Also gives the median correlation of all.
    """
    stretch = np.sqrt(np.einsum("nij,nij->n", warps, warps) / 2)
    usable = size.inside(picture, pixels) & (stretch > 1 / _MAX_STRETCH) & (stretch < _MAX_STRETCH)
    old, warps = old[usable], warps[usable]
    if not len(old):
        return old, 0.0
    starts = pixels[usable] / size.step
    fit = patches.align(size.image(picture), old.templates, starts, warps, size.converged_step)
    rate = np.maximum(1 / (old.ages + 1), _MIN_UPDATE_RATE).astype(np.float32)
    templates = fit.patches - old.templates
    templates *= rate[:, None]
    templates += old.templates
    good = (fit.correlations > size.min_correlation) & (fit.sigmas < _MAX_SIGMA)
    found, sigmas = fit.pixels * size.step, fit.sigmas * size.step
    new = Tracks(old.ids, found, old.pixels, sigmas, old.ages + 1, warps, templates)
    return new[good & size.inside(picture, found)], upper_median(fit.correlations)


def is_in(ids: Array, others: Array) -> Array:
    """As `numpy.isin`, which is ten times slower at this size."""
    ordered = np.sort(others)
    return ordered.searchsorted(ids, "right") > ordered.searchsorted(ids)
