"""Metric scale for a forward camera from an imaging sonar, after Cardaillac and Ludvigsen.

1. An image takes the nearest scan, and the vehicle's twist bridges the gap. The scan is smoothed
   and equalised, and each beam gives its nearest strong return, which lies on an arc of elevations.
2. Each triangulated feature on an arc gives a ratio of metres to visual units. The return is from
   the arc's nearest point, so the plane of the feature's neighbours supplies the difference.
3. The scale is the most likely mean of the ratios within 2σ. Those features move along their rays
   to their returns, and the other matched ones stay out of the cloud.
"""
