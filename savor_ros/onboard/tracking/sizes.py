"""The sizes of patch that features may have: narrow where the ground allows, else wide."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking import patches
from savor_ros.onboard.tracking.image_motion import Picture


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
