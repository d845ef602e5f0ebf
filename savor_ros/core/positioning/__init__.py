"""A pose graph that places a track by position fixes, live and after the dive. Internal.

It also solves a lasting error of scale and curvature, with loops, attitude and pressure. The
marginal likelihood chooses how far the odometry may drift.

A USBL's fixes are gated at 3.7 sigmas, and their error beyond white noise is taken to last a
minute. The vehicle's navigation is read once a second, and its error (0.5 m unless stated) is taken
to last two minutes.
"""
