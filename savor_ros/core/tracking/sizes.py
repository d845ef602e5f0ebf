"""The sizes of patch that features may have: narrow where the ground allows, else wide."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking import patches
from savor_ros.core.tracking.image_motion import Picture


@dataclass(frozen=True)
class PatchSize:
    """The geometry of a feature's patch, and the thresholds that go with it."""

    radius: int  # samples
    step: int  # pixels between them
    min_correlation: float  # to count as found; a wider patch correlates less by chance
    chance_share: float  # the share of the patches that can be found in the wrong place
    margin: int  # pixels from the image's edge
    share: float  # of the features asked for, so that the patches overlap little
    settled: float  # samples; on noisy ground an early stop leaves a patch near its guess

    def image(self, picture: Picture) -> Array:
        return picture.full if self.step == 1 else picture.faint

    def sample(self, picture: Picture, pixels: Array, warps: Array) -> Array:
        return patches.sample(self.image(picture), pixels / self.step, warps, self.radius)

    def inside(self, picture: Picture, pixels: Array) -> Array:
        (u, v), (height, width) = pixels.T, picture.full.shape
        gaps = np.minimum(np.minimum(u, width - 1 - u), np.minimum(v, height - 1 - v))
        return gaps >= self.margin


NARROW = PatchSize(patches.RADIUS, 1, 0.65, 0.12, patches.RADIUS + 2, 1.0, patches.SETTLED_PX)
WIDE = PatchSize(16, 2, 0.2, 0.3, 24, 0.45, 0.04)
