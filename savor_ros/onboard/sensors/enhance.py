"""Evens out haze, vignetting and moving light, so that the ground looks the same in each frame."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array

BLANK = 128  # what an enhanced image has where there is no contrast
_MEAN_PX = 11  # the most whose sum of grey levels fits in 16 signed bits
_NOISE_FLOOR = 1.0  # grey levels; keeps noise from being stretched as far as texture
_MIN_CONTRAST = 0.35  # grey levels; less is rounding and JPEG blocks, which do not move
_SPECK = 8  # grey levels above its surroundings; less is left alone, as texture or noise
_GAIN = 64.0  # grey levels out for the typical contrast; what stands far out is clipped
_FLAKE = np.ones((9, 9), np.uint8)  # the largest
_FLAKE_HEIGHT = 2.5  # times as far above the local minimum as the ground usually is
_SNOWY = 0.3  # the share of the energy in bright outliers, for each grey level of contrast
_OUTLIER = 6.0  # times the median contrast
_BLANK_DIVISOR = 190  # grey levels; so large that a part without contrast comes out blank


def even_contrast(grey: Array, remove_snow: bool = False, mask: Array | None = None) -> Array:
    """Subtract the local mean and divide by the local contrast. Mono8 in, mono8 out.

    What `mask` hides is not taken for snow. It works in 16-bit integers and in place, which takes
    a third of the time of floats.
    """
    return even_contrast_and_snow(grey, remove_snow, mask)[0]


def even_contrast_and_snow(
    grey: Array, remove_snow: bool, mask: Array | None
) -> tuple[Array, bool]:
    """As `even_contrast`, and whether any snow was removed."""
    area, detail = _MEAN_PX**2, _detail(grey)
    if had_snow := remove_snow and _is_snowy(detail, mask):
        cleared, flakes = _without_snow(grey)
        detail = cv2.copyTo(np.zeros_like(detail), flakes, _detail(cleared))
    contrast = np.abs(detail)
    coarse = cv2.blur(cv2.pyrDown(cv2.pyrDown(contrast)), (5, 5))
    coarse[coarse < _MIN_CONTRAST * area] = _BLANK_DIVISOR * area
    cv2.resize(coarse + round(_NOISE_FLOOR * area), grey.shape[::-1], contrast)
    evened = cv2.divide(detail, contrast, scale=_GAIN, dtype=cv2.CV_8S).view(np.uint8)
    evened += BLANK
    return evened, had_snow


def without_specks(grey: Array, size: int) -> Array:
    """Wipe out whatever is bright and narrower than `size` pixels, as marine snow is."""
    if size < 2:
        return grey
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size | 1, size | 1))
    opened = cv2.morphologyEx(grey, cv2.MORPH_OPEN, disc)
    specks = cv2.dilate((cv2.subtract(grey, opened) > _SPECK).view(np.uint8), disc)
    return cv2.copyTo(opened, specks, grey.copy())


def _detail(grey: Array) -> Array:
    """A band-pass, in grey levels times the area of the mean."""
    scratch = np.multiply(grey, _MEAN_PX**2, dtype=np.uint16)
    detail = cv2.GaussianBlur(scratch, (3, 3), 0).view(np.int16)
    cv2.boxFilter(grey, cv2.CV_16U, (_MEAN_PX, _MEAN_PX), scratch, normalize=False)
    detail -= scratch.view(np.int16)
    return detail


def _is_snowy(detail: Array, mask: Array | None) -> bool:
    """Whether bright outliers outweigh the ground. Where they do not, they do little harm."""
    sample = detail[::5, ::5].astype(np.float32).ravel()
    if mask is not None and not (hidden := mask[::5, ::5].ravel() > 0).all():
        sample = sample[~hidden]
    some = np.abs(sample[::11])
    usual = np.sort(some)[len(some) // 2]
    outliers = sample[sample > _OUTLIER * usual]
    return bool(outliers @ outliers > _SNOWY * usual / _MEAN_PX**2 * (sample @ sample))


def _without_snow(grey: Array) -> tuple[Array, Array]:
    """The image without what is small and far brighter than the ground's texture; and where."""
    smooth = cv2.GaussianBlur(grey, (3, 3), 0)
    floor = cv2.morphologyEx(smooth, cv2.MORPH_OPEN, _FLAKE)
    above = cv2.subtract(smooth, floor)
    usual = cv2.resize(above, None, None, 1 / 8, 1 / 8, cv2.INTER_NEAREST)
    usual = cv2.resize(cv2.blur(cv2.medianBlur(usual, 5), (3, 3)), grey.shape[::-1])
    flakes = cv2.compare(above, cv2.convertScaleAbs(usual, None, _FLAKE_HEIGHT, 2), cv2.CMP_GT)
    flakes = cv2.dilate(flakes, np.ones((3, 3), np.uint8))
    return cv2.copyTo(cv2.add(floor, usual), flakes, grey.copy()), flakes
