"""The parameters of a pose graph: those of the sliding window, and then these."""

from savor_ros.core.factors.parameters import COUNT as _FIRST

SCALE = slice(_FIRST, _FIRST + 1)  # the share by which the odometry is short
CURVATURE = slice(_FIRST + 1, _FIRST + 4)  # the turn that it misses in a metre, about the base
USBL_OFFSET = slice(_FIRST + 4, _FIRST + 7)  # held at zero: the USBL is the datum
NAVIGATION_OFFSET = slice(_FIRST + 7, _FIRST + 10)
SLANT = slice(_FIRST + 10, _FIRST + 13)  # the rotation of its steps, as by a crooked DVL
COUNT = _FIRST + 13
