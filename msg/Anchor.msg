# A pose that the vehicle has set, and the jump of `odom` that came of it.

std_msgs/Header header         # the first pose that it holds for, and that pose's odom frame

builtin_interfaces/Time set_at  # when the vehicle had the pose
float64[4] pose                # x, y, z and yaw
float64[4] sigmas              # -1 for an axis that was left as it was
float64[4] shift               # x, y, z and yaw of the track's first frame, in the header's

builtin_interfaces/Time track_start  # as in OdometryStatus
