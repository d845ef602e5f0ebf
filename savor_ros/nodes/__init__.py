"""The ROS 2 nodes, and what they share.

Each is a process of one thread, around an object of `savor_ros.core`: `Preprocessor`, `Denoiser`,
`Odometer`, `Mapper` (in a `Recorder`), `Navigator` and `StructureMapper`.

For speed, nodes take messages without an executor, drop images before decoding, and read and write
those under 512 KiB as CDR bytes. On Fast DDS the odometry lets other messages gather for up to
50 ms after a pose.

The topics between them:

- `image`, `colour_image`, `camera_info`: undistorted and shrunk; enhanced for tracking, and plain
  for the cloud.
- `source_camera_info`, `mask`, latched: the calibration that `rig` corrects; nonzero where no
  ground shows.
- `swath` (Swath): a denoised ping.
- `ground`, `features` (PointCloud2): each pose's new ground, in `odom`; its features, in the
  camera.
- `anchor` (Anchor, latched): a pose that was set, and the jump of `odom`.
- `keyframes`, `constraints` (Tables): keyframes, loops and fixes, to be stored.
- `placement` (Placement, latched): the dive as fixes place it.
- `faults` (DiagnosticArray): for the grade, a status for each fault, named by its code, with its
  fields as values.
- `roll_call` (String, latched): who has heard whom. A replay waits for all, so that DDS loses no
  first message.

The `landmarks` of `sonar_structure` are the `ok` ones, as x y z sigma_x sigma_y sigma_z id. A
viewer that comes late gets the last 20 m of solid `seabed`, and the rest thinned. `savor_view` is
sent while `caption` or `path` is watched.

A node that dies as it starts is respawned after 0.5, 1 and 2 s; one that had run for 30 s always
is, after 0.5 to 16 s. An aid over the rate limit is unsubscribed from for 30 s.
"""
