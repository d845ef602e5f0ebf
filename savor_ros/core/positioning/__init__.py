"""The pose graph of a whole dive, for loops and position fixes, live and after the dive. Internal.

Its nodes lie along the odometry, every 4 m. It also solves the odometry's lasting errors of scale,
curvature and slant, with loops, attitude and pressure.

Stated sigmas are only a start. A fix's error is white noise and a wander that is correlated in
time, and `noise` learns both from the fixes. The wander at each fix is an unknown of the graph.
The graph's marginal likelihood then chooses how far the odometry drifts, from an eighth of its
model to 64 times it, in the plane and in height.

A USBL's fixes are gated at 3.7 sigmas, and their wander lasts up to a minute. The vehicle's
navigation is read once a second, and its wander lasts up to two minutes. What is left of its stated
sigma (0.5 m if it states none) is an error that all its positions share.
"""
