"""SAVOR as published by Coffelt, Kampmann and Wehbe: the baseline.

It matches descriptors between images a second apart, keeps the matches that move alike, slides the
pings along that motion into a band of depths, and fits translation and yaw.
"""
