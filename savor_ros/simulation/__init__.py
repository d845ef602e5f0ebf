"""Rendered surveys with exact truth. `Dive(Scenario(...))` is the way in.

The sensors, with noise as one sigma:

- camera: distortion, haze, caustics, vignetting, snow, fish, 1.5 to 2.8 grey levels, JPEG 80.
- mbes: 100° and 90° in turn, unlabelled; 5 mm + 0.1 %; outliers at 0.3 to 1.5 times the range; 1 %
  missing. The altimeter is one such beam, at 10 Hz.
- imu: 50 Hz; 0.05° of noise and of tilt bias; heading 1° off, drifting 0.01°/s and wandering
  0.03°/√s. The gyros have 0.002 rad/s of noise and 0.0002 of bias, and the accelerometers 0.02 and
  0.01 m/s². `gyro_bias` and `accelerometer_bias` add to those biases, and leave the attitude alone.
- dvl: 5 Hz; 1 cm/s; scale 0.2 % off; 1 % without lock.
- pressure: 5 Hz; 1 cm.
- gnss: 1 Hz; 0.3 m, white.
- usbl: the transponder every 2 s, 1.5 s late; 0.5 m; one in ten 3 to 30 m off.
- ins: 5 Hz; 0.2 m, wandering over two minutes; optional jumps and gaps.
- sonar: 130° by 20°, 512 bins, 40 dB; speckle, shadows, glinting joints.
- odometry: 20 Hz; wanders 3 mm/√s and 0.03°/√s.

A lamp's beam is Gaussian with a ring, falls off by the inverse square, and is attenuated and
backscattered. Under it the bed has ripples 28 cm long and stones 8 cm high (at 5 m; a quarter as
high on mud), which camera and sonar both see, with Lambert shading and cast shadows. A strobe
freezes motion, and its flashes differ by 5 %. In colour, a part of the vehicle is yellow or orange
and a caption white, so either can be counted in a cloud. Mud has a fifth of the contrast, and its
snow drifts at 0.15 m/s. Stills overlap by 60 %, 35° from the vertical and 2.5 m up.

`--flaws all` draws a readout of 10 to 30 ms, an exposure of 3 to 12 ms, a flat port at 1 to 4 cm
(Snell's law, with the best `plumb_bob` fit in CameraInfo), a speed of sound with a sigma of 0.3 %,
beams 0.9 to 2° wide, and 0.1 to 0.5 m/s² of aliased thruster tones in the IMU.

truth.tum has a pose at 20 Hz and at every image. `corrections` in truth.json follows
`core.rig.QUANTITIES`, against the camera as stated: one stamped 70 ms late gives a `sonar_clock` of
+0.07. `imu_biases` has the biases at the first and at the last sample, in the IMU's frame.
fixes.csv and navigation.csv are of `base_link`, and route.csv runs 20 m beyond each end.

The finest detail is a thousandth of the altitude, and texture fades out by six altitudes. At a
glancing angle one hummock may not hide the next, and a gradient of 0.15 flattens the pipe by 1 %.
"""
