"""Following features between images, and motion between poses: shared by every method.

Each feature's patch is aligned from where the prediction puts it. Failing that, the start comes
from optical flow, then from correlating the whole image, then from SIFT.

The images come with their contrast evened out, against haze, vignetting, caustics and lamps.
Contrast under a third of a grey level is blanked, and where bright outliers outweigh the ground,
specks under 9 pixels wide are wiped.

On mud, where the ground has under a grey level of contrast and many 17-pixel patches are lost,
fewer patches of 65 pixels are used, with edges and caustics damped. Those would also find JPEG
blocks, so a faint match that stands quite still is refused. A wide patch averages over relief, so
there its range counts for little.

Stills, over 0.45 s apart, get twice the features. If flow and SIFT fail, both images are warped to
a view from above and correlated over any shift, and turns of up to 28°. A weak match far from the
prediction is coasted over, since ripples and mattresses also fit a period off.
"""
