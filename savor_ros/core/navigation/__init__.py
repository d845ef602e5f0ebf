"""The pose graph of Bucci et al.: DVL, IMU, pressure, GNSS and vision, on iSAM2.

There is a node a second. Between nodes the pose moves by vision or dead reckoning, and `odom` takes
up each revision over a second. Nodes older than four seconds are marginalised; the pose graph of
the whole dive (`core.positioning`) spreads fixes and loops back over the track. The factors:

- DVL with yaw; roll and pitch; depth. The IMU's heading error and drift and the DVL's scale are
  unknowns. A wild velocity or pressure is left out, unless four in a row agree.
- GNSS. Part of its error is taken to last a minute, so fixes do not average it away. A fix beyond
  4σ, or over 1 m under water, is left out. Three that agree set the origin, and ten overrule the
  track.
- The relative visual pose. Scale, a steady veer and the camera's mounting are unknowns.
- Landmarks: twelve bearings a node, under a Huber loss.

Each unbroken run of vision enters after 2 m. Scale and yaw are found against the DVL in closed
form, then scale and mounting by least squares. Yaw does not show in a descent, and roll and the
lever arm only in turns, so each has its sigma. Three fits in a row some 6° from the mounting
replace it, as after a knock. A camera over 1.5° or 0.1 m from its TF, and 3σ, is reported, and so
is a heading drift of over four times that stated.

After a respawn the gap widens the covariance, and the earlier track is corrected no further.
`navigation` in a replay's summary.json has the counts, the findings, the origin, the mounting, and
where the track was when GNSS came back.
"""
