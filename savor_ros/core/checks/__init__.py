"""Holds each sensor against physics and against the others, before an estimator believes it.

First each sensor by itself:

- Under a tenth of the pixels change: the image is skipped, and the state is `coasting` after 0.5 s.
  At rest, where an encoder repeats too, it is only reported after 12 s.
- The same reading for 0.5 s (DVL 1.2 s, altimeter 3 s): left out.
- Silent for 2.5 s while another speaks, but for DVL and GNSS: reported.
- An IMU with gravity upward is converted from NED; with gravity of 1 or 1000, from g, cm/s² or mg.
  Gravity over 15° from its orientation's is reported. If it is never within 60° of upright (135°
  with `odometry.level: imu`) it is left out. If its orientation never changes while the gyro turns,
  the rates are integrated.
- A DVL that says exactly zero under way has no lock.
- A pressure under 50,000 that is too steady for Pa is converted to the likeliest depth. One near
  1 bar and steady to 4 mm is held back, and named as the hull's after 1 m of travel.

Then pairs of sensors. Their motions over the last 7 s are compared in steps of 0.5 s: every 4 s, or
every second once they differ. Swapped axes, a rotation, a scale, a lag of up to 1.5 s and a bias
are tried, and one counts if it removes 55 % of the residual twice in a row. An unexplained
difference must be gross, and last 5 s. For each pair, what is let pass and which is blamed:

- Gyro and orientation: 8°, 15 %, 0.2 s. The one that the camera contradicts; with no camera, a gyro
  of the wrong size. A bias that the odometry finds, up to five sigmas of its prior, is no fault.
- IMU and camera: the same. The camera, if DVL, sonar or the direction of travel speak against it
  too; otherwise the IMU.
- DVL and camera: 3.5°, 4 %, 0.2 s. The camera, if the same correction suits the IMU. For a scale,
  the one that the pressure contradicts.
- DVL and accelerometer, with no camera: 20°, 40 %, 0.5 s. The DVL.
- Pressure and climb: 25 %, 0.5 s, 3° of slope. The pressure, unless only one sensor differs, by a
  factor that no unit has.
- Swath and the camera's ground: 6 times their noise, and four sigmas of the priors. The largest
  correction that explains it; otherwise `sonar_misfit`.
- IMU and features, under `altimeter`: 2.75 times `altimeter.attitude_noise_deg`. Both.

A blamed aid, or a DVL that errs by a quarter of the motion, is left out until it has agreed four
times.
"""
