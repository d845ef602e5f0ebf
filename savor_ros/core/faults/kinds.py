"""The catalogue of faults. docs/reference/faults.md is generated from it."""

from savor_ros.core.faults.fault import Kind, Severity

KINDS: dict[str, Kind] = {}
SECTIONS: dict[str, list[Kind]] = {}

_ADVICE, _WARNING, _ERROR = Severity


class _Section:
    def __init__(self, title: str) -> None:
        self._kinds = SECTIONS[title] = []

    def __call__(self, code: str, severity: Severity, cause: str, fix: str, **flags: bool) -> Kind:
        KINDS[code] = Kind(code, severity, cause, fix, **flags)
        self._kinds.append(KINDS[code])
        return KINDS[code]


_kind = _Section("Camera")
CAMERA_FROZEN = _kind(
    "camera_frozen",
    _WARNING,
    "the camera is frozen: it repeats one image under new stamps",
    "check its link, and restart its driver",
)
CAMERA_SILENT = _kind(
    "camera_silent",
    _WARNING,
    "the camera has stalled while the other sensors go on",
    "check its link and its driver",
)
IMAGES_LATE = _kind(
    "images_late",
    _ADVICE,
    "the images arrive {delay} s after their stamps, so `odom` is as late and `odom/fast` is "
    "predicted across that time",
    "turn off the encoder's buffering (`tune:zerolatency` for libx264), or lower `camera.rate` if "
    "the computer is overloaded; change the stamps only if a fault of the clocks follows",
)
CAMERA_STILL = _kind(
    "camera_still",
    _ERROR,
    "the camera sees no motion while the {witness} measures some",
    "keep the vehicle's own frame, captions and dirt out of its view, or give `camera.mask`",
)
CAMERA_AXES = _kind(
    "camera_axes",
    _ERROR,
    "the camera's motion is not along the vehicle's axes: {how}",
    "correct the camera's transform, and see that its driver neither flips nor mirrors the image",
    is_lasting=True,
)
CAMERA_CLOCK = _kind(
    "camera_clock",
    _WARNING,
    "the camera is stamped {lag} s late against the other sensors",
    "synchronise it, or add {offset} to `input.camera_time_offset`",
)
CAMERA_CALIBRATION = _kind(
    "camera_calibration",
    _WARNING,
    "the camera's calibration does not fit its images ({how})",
    "check `input.image_geometry`, then calibrate the camera under water or run `savor calibrate`",
    is_lasting=True,
)
RECTIFIED_ALREADY = _kind(
    "rectified_already",
    _WARNING,
    "the images are rectified already: they show none of the calibration's distortion (k1 {k1})",
    "set `input.image_geometry` to rectified, or give a calibration of the images as they are "
    "published",
    is_lasting=True,
)
VIDEO_LOST = _kind(
    "video_lost",
    _ADVICE,
    "{count} frame(s) of the video on {topic} were left out, from a lost or damaged packet to the "
    "next keyframe",
    "check the link from the camera, and send a keyframe every second",
)
LENS_CORRECTED = _kind(
    "lens_corrected",
    _ADVICE,
    "correcting radial distortion of {k1}",
    "calibrate the camera under water",
    is_symptom=True,
    is_lasting=True,
)
FEW_FEATURES = _kind(
    "few_features",
    _WARNING,
    "few features, which may be snow",
    "light the ground better or fly lower; over ground with no texture use the preset dvl",
)

_kind = _Section("Sonar")
SONAR_FROZEN = _kind(
    "sonar_frozen",
    _WARNING,
    "the sonar is frozen: it repeats its ranges under new stamps, and they are left out",
    "check its link, and restart its driver",
)
SONAR_SILENT = _kind(
    "sonar_silent",
    _WARNING,
    "the sonar has stalled while the other sensors go on",
    "check its link and its driver",
)
SONAR_MISFIT = _kind(
    "sonar_misfit",
    _ERROR,
    "the ranges miss the camera's ground by {times} times their noise",
    "check that the sonar is neither back to front nor mirrored, then run `savor calibrate` for "
    "its mount, its clock and the lens; for a noisy sonar raise `odometry.range_noise`",
    is_symptom=True,
)
SONAR_SCALE = _kind(
    "sonar_scale",
    _ERROR,
    "the sonar makes distances {ratio} times what the {witness} measures",
    "check that its ranges are one-way and in metres, and its speed of sound",
    is_lasting=True,
)
SONAR_MOUNT = _kind(
    "sonar_mount",
    _WARNING,
    "the sonar is far from its stated mount ({how})",
    "correct its transform or the camera's, or run `savor calibrate`",
    is_symptom=True,
    is_lasting=True,
)
SONAR_ASKEW = _kind(
    "sonar_askew",
    _ADVICE,
    "sonar and camera are {degrees}° askew",
    "check both mountings",
    is_symptom=True,
    is_lasting=True,
)
SONAR_CLOCK = _kind(
    "sonar_clock",
    _ERROR,
    "camera and sonar are on different clocks ({how})",
    "synchronise them, or set `input.range_time_offset`",
    is_lasting=True,
)
SOUND_SPEED = _kind(
    "sound_speed",
    _WARNING,
    "the swath is bent as by a wrong speed of sound ({how})",
    "give the sonar the measured speed, or set `input.sound_speed_ratio`",
    is_symptom=True,
    is_lasting=True,
)
SOUND_SPEED_CHANGED = _kind(
    "sound_speed_changed",
    _ADVICE,
    "`{parameter}` was changed from {old} to {new} during the dive",
    "the stored settings hold the value at its start; `savor refine` does not solve such a dive's "
    "images again, and a replay takes one speed of sound for the whole dive",
)
OUT_OF_VIEW = _kind(
    "out_of_view",
    _ERROR,
    "the sonar is never in the camera's view",
    "check both mounts: a z-down sonar frame needs a roll of 180°",
)
NOT_OPTICAL = _kind(
    "camera_frame_not_optical",
    _ERROR,
    "the camera frame is not optical",
    "give the images a frame with x right, y down and z along the view",
)
NO_RANGES = _kind(
    "no_ranges",
    _WARNING,
    "no ranges are coming, or none have met a feature",
    "check the sonar; if it is late, raise `odometry.max_wait`",
    is_symptom=True,
)
BED_NOT_FLAT = _kind(
    "bed_not_flat",
    _WARNING,
    "the bed is not flat: the echoes come from another height than the ground that the camera "
    "follows, as over a pipe, so distances may be wrong by as much",
    "use the preset default, which does not assume a flat bed, or keep the beam beside the pipe",
    is_symptom=True,
)
BEAM_ON_BARE_STRIP = _kind(
    "beam_on_bare_strip",
    _WARNING,
    "the echoes come from a strip on which the camera follows nothing; if that is the top of a "
    "pipe, distances are too short",
    "use the preset default with a multibeam, or keep the beam on textured ground",
    is_symptom=True,
)
NO_LEVEL_BED = _kind(
    "no_level_bed",
    _ERROR,
    "the echoes and the camera's features lie on no level bed, so distances are wrong",
    "use the preset default, or point the camera and the echosounder down at a flat bed",
    is_symptom=True,
)

_kind = _Section("IMU")
IMU_NED = _kind(
    "imu_ned",
    _ADVICE,
    "the IMU's orientation is against north, east, down (NED), and is converted to ENU",
    "make its driver follow REP 145",
    is_lasting=True,
)
IMU_ORIENTATION_UNSET = _kind(
    "imu_orientation_unset",
    _ADVICE,
    "the IMU leaves its orientation unset, so the gyro's rates are used in its place",
    "make its driver set `orientation_covariance[0]` to -1, or run an attitude filter",
    is_lasting=True,
)
IMU_ORIENTATION = _kind(
    "imu_orientation",
    _WARNING,
    "the IMU's orientation does not follow the vehicle ({how}), so the gyro's rates are used",
    "check the order of its quaternion, that it takes the IMU to ENU, and its filter",
)
IMU_GRAVITY = _kind(
    "imu_gravity",
    _WARNING,
    "the IMU's accelerometer has gravity {degrees}° from where its orientation has it",
    "check that both use the axes of the IMU's frame, and that it reads +9.8 m/s² upward at rest",
)
ACCELERATION_UNITS = _kind(
    "acceleration_units",
    _ADVICE,
    "the IMU's accelerations are in {unit}, and are converted",
    "make its driver give m/s²",
    is_lasting=True,
)
GYRO_UNITS = _kind(
    "gyro_units",
    _WARNING,
    "the gyro's rates are in {unit}, and are converted from here on",
    "make its driver give rad/s",
    is_lasting=True,
)
GYRO_WRONG = _kind(
    "gyro_wrong",
    _WARNING,
    "the gyro does not follow the vehicle's turns ({how}), and is left out",
    "check its units, axes and bias",
)
IMU_INCONSISTENT = _kind(
    "imu_inconsistent",
    _ERROR,
    "the IMU's orientation and its gyro disagree ({how}), and nothing shows which is right",
    "check that both use the axes of the IMU's frame, and the order of its quaternion",
)
IMU_AXES = _kind(
    "imu_axes",
    _WARNING,
    "the IMU is not mounted as stated ({how}), and is left out",
    "correct its transform; if that is right, the camera's is wrong",
    is_lasting=True,
)
IMU_CLOCK = _kind(
    "imu_clock",
    _WARNING,
    "the IMU is stamped {lag} s late against the camera, and is left out",
    "synchronise them, or add {offset} to `input.imu_time_offset`",
)
IMU_FROZEN = _kind(
    "imu_frozen",
    _WARNING,
    "the IMU is frozen: it repeats one reading under new stamps, and is left out",
    "check its link, and restart its driver",
)
IMU_SILENT = _kind(
    "imu_silent",
    _WARNING,
    "the IMU has stalled while the other sensors go on",
    "check its link and its driver",
)
IMU_CONTRADICTS = _kind(
    "imu_contradicts",
    _WARNING,
    "the IMU contradicts the camera's turns",
    "check the mounts and clocks of both, the IMU's axes, and the camera's calibration",
    is_symptom=True,
)
ACCELEROMETER_CONTRADICTS = _kind(
    "accelerometer_contradicts",
    _ADVICE,
    "the accelerometer contradicts the camera's motion and is left out",
    "check the IMU's position in TF, or raise `odometry.accelerometer_noise`",
    is_symptom=True,
)
HEADING_DRIFT = _kind(
    "heading_drift",
    _WARNING,
    "the camera and the IMU disagree on the heading by far more than the IMU should drift, so "
    "the position is less sure than stated",
    "check the camera's calibration, and the IMU against 'navigation.heading_drift_deg'",
    is_symptom=True,
    is_lasting=True,
)

_kind = _Section("DVL")
DVL_ZEROS = _kind(
    "dvl_zeros",
    _ADVICE,
    "the DVL says exactly zero, which is taken for no bottom lock",
    "make its driver mark such velocities invalid",
)
DVL_FROZEN = _kind(
    "dvl_frozen",
    _WARNING,
    "the DVL is frozen: it repeats one velocity under new stamps, and is left out",
    "check its link; a driver must not repeat the last velocity when lock is lost",
)
DVL_UNITS = _kind(
    "dvl_units",
    _ERROR,
    "the DVL's velocities are in {unit}, and are converted from here on",
    "make its driver give m/s",
    is_lasting=True,
)
DVL_AXES = _kind(
    "dvl_axes",
    _ERROR,
    "the DVL's velocity is not along its stated axes: {how}",
    "correct its transform; most DVLs have x forward, y to starboard and z down",
    is_lasting=True,
)
DVL_CLOCK = _kind(
    "dvl_clock",
    _ERROR,
    "the DVL is stamped {lag} s late against the camera",
    "synchronise them, or add {offset} to `input.dvl_time_offset`",
)
DVL_WRONG = _kind(
    "dvl_wrong",
    _ERROR,
    "the DVL does not follow the vehicle's motion ({how})",
    "check that it tracks the bottom and not the water, and its speed of sound",
)
DVL_CONTRADICTS = _kind(
    "dvl_contradicts",
    _WARNING,
    "the DVL contradicts the camera's motion and is left out",
    "check its mount and its clock, or raise `odometry.dvl_noise`",
    is_symptom=True,
)
SCALE_DISAGREES = _kind(
    "scale_disagrees",
    _WARNING,
    "the DVL makes distances {ratio} times what camera and sonar do",
    "check the speed of sound of both DVL and sonar, and the camera's calibration",
    is_lasting=True,
)
DVL_NO_LOCK = _kind(
    "dvl_no_lock",
    _ADVICE,
    "the DVL had no bottom lock",
    "fly within its range of the bottom",
    is_symptom=True,
)
CAMERA_MOUNT = _kind(
    "camera_mount",
    _WARNING,
    "the camera is mounted away from where TF has it, as measured against the DVL",
    "put the pose given into TF, or correct the DVL's or the IMU's",
    is_symptom=True,
    is_lasting=True,
)
VISION_REFUSED = _kind(
    "vision_refused",
    _WARNING,
    "the camera's motion disagreed with the DVL and IMU, and was left out",
    "check the clocks, the mountings and the calibration",
    is_symptom=True,
)

_kind = _Section("Pressure and GNSS")
PRESSURE_UNITS = _kind(
    "pressure_units",
    _WARNING,
    "the pressure reads {reading} and is too steady to be in Pa, so it is converted from {unit}",
    "make its driver give Pa, or state the unit as `navigation.pressure_unit`",
    is_lasting=True,
)
PRESSURE_IN_HULL = _kind(
    "pressure_in_hull",
    _WARNING,
    "the pressure stays at {reading} Pa while the vehicle moves, as a barometer inside the hull "
    "does, and is left out",
    "set `input.pressure_topic` to the outside sensor's topic, or to none",
    is_lasting=True,
)
PRESSURE_WRONG = _kind(
    "pressure_wrong",
    _WARNING,
    "the pressure does not follow the vehicle's climb ({how}), and is left out",
    "check that it is the outside pressure in Pa, its port, and `input.pressure_time_offset`",
)
PRESSURE_SILENT = _kind(
    "pressure_silent",
    _WARNING,
    "the pressure sensor has stalled while the other sensors go on",
    "check its link and its driver",
)
PRESSURE_CONTRADICTS = _kind(
    "pressure_contradicts",
    _WARNING,
    "the pressure contradicts the camera's climb and is left out",
    "check that it is the outside pressure in Pa, or raise `odometry.depth_noise` in a swell",
    is_symptom=True,
)
GAUGE_PRESSURE = _kind(
    "gauge_pressure",
    _ADVICE,
    "the pressure is too low to be absolute, and is read as gauge pressure",
    "set 'navigation.surface_pressure' to 0 if so, or else check that it is in Pa",
    is_symptom=True,
    is_lasting=True,
)
ABOVE_SURFACE = _kind(
    "above_surface",
    _WARNING,
    "the pressure puts the vehicle above the surface, so depth is offset",
    "set 'navigation.surface_pressure' to the reading at the surface",
    is_symptom=True,
    is_lasting=True,
)
GNSS_OVERRULES = _kind(
    "gnss_overrules",
    _WARNING,
    "a run of fixes agreed with each other but not with the track",
    "check that the IMU's heading is from true east, anticlockwise, and the DVL's mounting",
    is_lasting=True,
)

_kind = _Section("USBL and the vehicle's navigation")
FIXES_SCATTER = _kind(
    "fixes_scatter",
    _WARNING,
    "the positions of the {source} scatter by {sigma} m about the track where {stated} m was "
    "expected, and {share} % are rejected",
    "check its calibration and its clock, or state its true sigma",
)
FIXES_DISAGREE = _kind(
    "fixes_disagree",
    _WARNING,
    "{count} positions of the {source} in a row lie {miss} m to one side of the rest; the track "
    "follows the rest, and the bounds {bounds} allow for either being right",
    "look in its log for multipath, and refine by a file without the false positions; if there is "
    "none, the odometry has slipped there",
)
FIXES_CLOCK = _kind(
    "fixes_clock",
    _WARNING,
    "the clock of {source} seems to be {amount} the dive's",
    "add --time-offset {offset}, or --time-offset 0 if it is right",
)
HEADING_UNFIXED = _kind(
    "heading_unfixed",
    _WARNING,
    "the track is too short for its fixes to give the map's heading, whose sigma is {sigma}°",
    "survey a longer line, or give more fixes",
)
ODOMETRY_BENT = _kind(
    "odometry_bent",
    _WARNING,
    "the track fits its fixes only if it drifts {times} times as much as it should",
    "run `savor calibrate`, and check the fixes for an error that wanders",
)
CRS_OUTSIDE = _kind(
    "crs_outside",
    _WARNING,
    "the dive lies at {place}, outside the zone of {crs}",
    "check that this is the client's zone; the dive's own is {zone}",
)
NAVIGATION_JUMP = _kind(
    "navigation_jump",
    _ADVICE,
    "the vehicle's navigation jumps by {size} m, and the odometry bridges the jump",
    "look in its log for a reset or a wild fix",
)
NAVIGATION_GAP = _kind(
    "navigation_gap",
    _ADVICE,
    "the vehicle's navigation has a gap of {seconds} s, and the odometry bridges it",
    "look in its log for the cause",
)
NAVIGATION_AMBIGUOUS = _kind(
    "navigation_ambiguous",
    _WARNING,
    "the vehicle's navigation stays {size} m off after a jump; the map follows the side on which "
    "it stayed longer, and lies wrong by as much if that is the false one",
    "refine it by a file without the false side, or add a USBL's fixes",
)
NAVIGATION_FRAME = _kind(
    "navigation_frame",
    _ADVICE,
    "the vehicle's navigation is turned by {angle}° against the USBL's fixes, and is left out",
    "give it with x east and y north, or name its grid with --crs",
)
NAVIGATION_GRID = _kind(
    "navigation_grid",
    _ADVICE,
    "the vehicle's navigation is on a grid and the USBL's fixes are in degrees, so it is left out",
    "give `savor refine` the --crs of that grid, or set `input.usbl_topic` to none",
)
POSITION_AXES = _kind(
    "position_axes",
    _WARNING,
    "the {source} seems to give north, east and down, and is left out: {why}",
    "set `{parameter}` to the axes that it has, ned or enu",
)
USBL_GAP = _kind(
    "usbl_gap",
    _ADVICE,
    "the USBL gives no new fix for {seconds} s, and the odometry bridges that",
    "check the transponder, and that nothing shadows it",
)
POSITION_DEGREES = _kind(
    "position_degrees",
    _WARNING,
    "the {source} seems to give degrees where metres belong, and is left out",
    "set `{parameter}` to lat_lon if its x is the latitude, or else to lon_lat",
)
IMU_HEADING = _kind(
    "imu_heading",
    _WARNING,
    "the IMU's heading is {angle}° from the one that the {source} shows{hint}, so `map` takes its "
    "heading from the positions",
    "make its driver give a yaw from true east, anticlockwise (REP 103); if it does, check the "
    "yaw of the IMU's and the DVL's mounts",
    is_lasting=True,
)
NO_DEPTH = _kind(
    "no_depth",
    _ADVICE,
    "neither the pressure nor the positions give a depth, so heights count from the first pose",
    "add a pressure sensor, give positions with depths, or give `savor export` the --depth of "
    "that pose",
)
ALTITUDE_OFFSET = _kind(
    "altitude_offset",
    _ADVICE,
    "the altitudes of the {source} put the vehicle {size} than the pressure does, as heights over "
    "the ellipsoid would; depths are taken from the pressure",
    "if the sea there lies at {height} m over the ellipsoid, set `{parameter}` to that",
)
ALTITUDE_ABOVE_SEA = _kind(
    "altitude_above_sea",
    _WARNING,
    "the altitudes of the {source} reach {height} m above the sea, so they give no depth",
    "if they are over the ellipsoid, set `{parameter}` to the sea's height over it; or add a "
    "pressure sensor",
)
DEPTH_UNCHECKED = _kind(
    "depth_unchecked",
    _ADVICE,
    "depths are taken as minus the altitudes of the {source}, and no pressure checks them; if "
    "those are over the ellipsoid, every depth is off by up to 100 m",
    "if they are, set `{parameter}` to the sea's height over the ellipsoid; or add a pressure "
    "sensor",
)
DEPTH_DISAGREES = _kind(
    "depth_disagrees",
    _WARNING,
    "the {source} has the vehicle {size} than the pressure does; depths are taken from the {used}",
    "check the sign and the datum of its depths, both mounts, `navigation.surface_pressure` and "
    "`navigation.water_density`",
)
GAUGE_BY_FIXES = _kind(
    "gauge_by_fixes",
    _WARNING,
    "the {source} has the vehicle {size} m deeper than the pressure does, which is one "
    "atmosphere, so the pressure is read as gauge pressure",
    "set `navigation.surface_pressure` to 0 if it is; if it is absolute, every depth is too great "
    "by as much, and the depths of the positions are wrong",
)
USBL_UNUSED = _kind(
    "usbl_unused",
    _ADVICE,
    "{topic} seems to be a USBL's, and is not used",
    "set `input.usbl_topic` to it, or to none",
)
NOT_PLACED = _kind(
    "not_placed",
    _WARNING,
    "the {source} does not place the dive: {why}",
    "check the driver, or give `savor refine` a file of fixes",
)

_kind = _Section("Track")
INITIALISING = _kind(
    "initialising",
    _WARNING,
    "no motion has been measured in metres yet",
    "start over textured ground that the sonar sees too",
    is_symptom=True,
)
COASTING = _kind(
    "coasting",
    _WARNING,
    "the camera cannot measure the motion, as in open water, darkness, blur or silt",
    "fly lower or slower, or shorten the exposure",
    is_symptom=True,
)
LOST = _kind(
    "lost",
    _WARNING,
    "coasting went on too long to be trusted",
    "survey that stretch again",
    is_symptom=True,
)
ASTERN = _kind(
    "astern",
    _WARNING,
    "by the {sensor} the vehicle has gone astern all the way, and nothing else can confirm it",
    "if it went ahead, that sensor is mounted back to front or its velocity is reversed",
    is_lasting=True,
)
RESTARTED = _kind(
    "restarted",
    _WARNING,
    "the solver failed, and began again from the last pose",
    "check the inputs around that time",
    is_symptom=True,
)

_kind = _Section("Autopilot")
AUTOPILOT_SILENT = _kind(
    "autopilot_silent",
    _WARNING,
    "no autopilot is heard on {url} ({reason})",
    "check `autopilot.url`, `autopilot.system_id`, and the MAVLink endpoint at the other end",
)
AUTOPILOT_PARAMETER = _kind(
    "autopilot_parameter",
    _WARNING,
    "the autopilot's {name} is {value}, so {effect}",
    "set it to {wanted}",
)
AUTOPILOT_MESSAGE = _kind(
    "autopilot_message",
    _WARNING,
    "{autopilot} does not read {sent}",
    "set `autopilot.message` to {other}",
)
AUTOPILOT_ORIGIN = _kind(
    "autopilot_origin",
    _WARNING,
    "the autopilot has no origin, so it may refuse the modes that need a position",
    "set its ORIGIN_LAT and ORIGIN_LON, or set the origin from the ground station",
)
AUTOPILOT_UNCHECKED = _kind(
    "autopilot_unchecked",
    _WARNING,
    "the autopilot does not answer when asked for its parameters, so the poses may not reach it",
    "check that the link carries messages both ways",
)
AUTOPILOT_NO_SCALE = _kind(
    "autopilot_no_scale",
    _WARNING,
    "a camera alone gives no track in metres, so no pose is sent to the autopilot",
    "choose another `odometry.method`",
)
AUTOPILOT_SLOW = _kind(
    "autopilot_slow",
    _ADVICE,
    "the autopilot sends {name} at only {rate} Hz",
    "stop the ground station from setting the rates of this link, or lower `autopilot.imu_rate`",
)
AUTOPILOT_BAROMETER = _kind(
    "autopilot_barometer",
    _WARNING,
    "the autopilot takes its depth from another barometer than the one that is published",
    "set `autopilot.pressure_sensor` to {number}",
)
AUTOPILOT_SENSOR = _kind(
    "autopilot_sensor",
    _WARNING,
    "{topic} is in use, because {other} had not appeared when the nodes started",
    "name the one that you want in `{parameter}`",
)
AUTOPILOT_RANGEFINDER = _kind(
    "autopilot_rangefinder",
    _ADVICE,
    "the autopilot's rangefinder is taken to point straight down from the vehicle's origin",
    "set `input.mbes_mount` to where it is, such as '-0.2 0.1 -0.1 0 90 0'",
)

_kind = _Section("Inputs")
TOPIC_SILENT = _kind(
    "topic_silent",
    _ERROR,
    "a sensor's topic is silent, misspelt or not there",
    "start its driver, or take one of the topics listed",
)
SEVERAL_TOPICS = _kind(
    "several_topics", _ERROR, "several topics could be one sensor's", "name one of them"
)
INCOMPATIBLE_QOS = _kind(
    "incompatible_qos",
    _ERROR,
    "a publisher's QoS is incompatible, so nothing arrives",
    "change that policy in the publisher",
)
BAD_INPUT = _kind(
    "bad_input",
    _ERROR,
    "a message, a mount or a calibration cannot be used",
    "look up the words of the message below",
)
MESSAGES_LEFT_OUT = _kind(
    "messages_left_out",
    _ADVICE,
    "some messages were damaged, wild or badly stamped, and were left out",
    "check that sensor's link and driver, if they are many",
    is_symptom=True,
)
SENSOR_LEFT_OUT = _kind(
    "sensor_left_out",
    _ADVICE,
    "a sensor that can be done without is absent or unusable",
    "apply the fix that is named, or set its topic to `none`",
    is_symptom=True,
    is_lasting=True,
)
ZERO_STAMPS = _kind(
    "zero_stamps",
    _ERROR,
    "the messages on {topic} have stamps of zero",
    "make the driver fill `header.stamp` with the time of the measurement",
)
ANOTHER_CLOCK = _kind(
    "another_clock",
    _ERROR,
    "an IMU, DVL, pressure sensor or GNSS is stamped 1 s or more from the rest",
    "synchronise it, or give the offset to the parameter named; 18 s is GPS time, and 37 s TAI",
)
CLOCK_SET_BACK = _kind(
    "clock_set_back",
    _WARNING,
    "a clock went back during the dive",
    "let NTP step it only before the dive",
)
STAMPS_STICK = _kind(
    "stamps_stick",
    _ADVICE,
    "the stamps on {topic} stick: {count} new message(s) had the stamp of an earlier one, and "
    "cannot be placed in time",
    "make the driver stamp each with the time of its measurement",
)
TOO_FAST = _kind(
    "stamps_too_close",
    _ERROR,
    "a sensor's stamps stand still, or are in another unit",
    "correct the driver",
)
SIM_TIME = _kind(
    "sim_time",
    _ADVICE,
    "`use_sim_time` and /clock do not go together",
    "set the first exactly when the second is published",
)
FALLING_BEHIND = _kind(
    "falling_behind",
    _ADVICE,
    "falling behind: {dropped} of {frames} frames were dropped",
    "lower `camera.rate` or `camera.scale`, or free a core",
)
BAG_DAMAGED = _kind(
    "bag_damaged",
    _ADVICE,
    "a file of the bag is cut off or damaged, and all before the cut is used",
    "copy it again, if the original is whole",
)
DISK = _kind(
    "disk",
    _ERROR,
    "the dive cannot be stored in {directory} ({reason})",
    "free space there or make it writable",
)
MAP_GAP = _kind(
    "map_gap",
    _WARNING,
    "the accumulator was not running, so the track is whole here but no ground is mapped",
    "see the log for why, and replay the bag or survey that stretch again",
)
REFINEMENT_STALE = _kind(
    "refinement_stale",
    _WARNING,
    "the dive went on after it was refined, and the rest is neither refined nor bounded",
    "run `savor refine` again",
)
TRIM_CHANGED = _kind(
    "trim_changed",
    _ADVICE,
    "the vehicle's trim changed by {degrees}°, and no sensor says which trim is level; the first "
    "is taken, and the vertical bounds allow for the other",
    "add an IMU or a pressure sensor",
    is_lasting=True,
)
PAUSED = _kind(
    "paused",
    _ADVICE,
    "the survey is paused, so nothing is mapped",
    "call `resume` when the transit is over",
)
NOTE = _kind(
    "note",
    _ADVICE,
    "something was assumed, or an earlier release stored a sentence without a code",
    "look up the words of the message below",
    is_symptom=True,
)
