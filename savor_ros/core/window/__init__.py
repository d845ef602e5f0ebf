"""The default odometry: a fixed-lag smoother of poses, twists, landmarks and the rig.

Start at `track()` in `estimator`. It predicts the pose, has `front_end` track the features and
solve PnP, and at a keyframe has `sliding` optimise the `graph`, whose `factors` are in
`core.factors`. Where no image can be tracked, `coast()` adds a state by time. `aiding` decides when
the IMU, the pressure sensor and the DVL are believed, and `marginal_prior` holds the past.

Image and range noise are widened to what the residuals show. A landmark of unknown depth still
gives PnP its epipolar constraint, and lost features are sought again at each keyframe. A range near
an edge counts for little, and one beam reaches the four nearest features.

Recovery takes 20 features that agree, or half of those in view, since a few flakes always fit some
motion. It starts from the predicted pose, and only the tilt is put right. A correction of over 1 %
of the scene's depth is spread over a second or two. Under a quarter of the features wanted, or 40,
is reported even while `tracking`.

Under a lamp, the more the ground's look changes across the view, the less the images count for the
lens, the sonar's height and the speed of sound. A rig that is flawed across the track too, which
shading cannot mimic, is calibrated in full. The rig's prior has three widths, about 0.03, 1 and 10
times each sigma; the sigmas that are published never assume the narrow one. A correction beyond
four sigmas of its prior is a warning, and one beyond three of its own and half its prior brings the
advice to calibrate.
"""
