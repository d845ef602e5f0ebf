"""Feature tracks: where each feature is, and the template by which it is recognised.

`new_tracks` cuts the templates from an image, and `align_tracks` finds them in a later one. All
have one `PatchSize`: `NARROW` on textured ground, or `WIDE` on faint ground such as mud.
"""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking import patches
from savor_ros.onboard.tracking.image_motion import Picture

_MAX_SIGMA = 0.6  # samples; a patch that is located less precisely is lost
_MIN_UPDATE_RATE = 0.1  # the weight of each new view in an old template
_MAX_STRETCH = 2.0  # of a template, either way; beyond it, it no longer matches


@dataclass(frozen=True)
class PatchSize:
    """The geometry of a feature's patch, and the thresholds that go with it."""

    radius: int  # samples
    step: int  # pixels between them
    min_correlation: float  # to count as found; a wider patch correlates less by chance
    chance_ratio: float  # the fraction of the patches that can be found in the wrong place
    margin: int  # pixels from the image's edge
    feature_ratio: float  # of the features asked for, so that the patches overlap little
    converged_step: float  # samples; on noisy ground an early stop leaves a patch near its guess

    def image(self, picture: Picture) -> Array:
        return picture.full if self.step == 1 else picture.faint

    def sample(self, picture: Picture, pixels: Array, warps: Array) -> Array:
        return patches.sample(self.image(picture), pixels / self.step, warps, self.radius)

    def inside(self, picture: Picture, pixels: Array) -> Array:
        (u, v), (height, width) = pixels.T, picture.full.shape
        gaps = np.minimum(np.minimum(u, width - 1 - u), np.minimum(v, height - 1 - v))
        return gaps >= self.margin


NARROW = PatchSize(
    radius=patches.RADIUS,
    step=1,
    min_correlation=0.65,
    chance_ratio=0.12,
    margin=patches.RADIUS + 2,
    feature_ratio=1.0,
    converged_step=patches.CONVERGED_STEP_PX,
)
WIDE = PatchSize(
    radius=16,
    step=2,
    min_correlation=0.2,
    chance_ratio=0.3,
    margin=24,
    feature_ratio=0.45,
    converged_step=0.04,
)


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
