# The rig as the odometry finds it: corrections to the stated lens, mounts and clocks.

std_msgs/Header header  # the first pose that it holds for, and that pose's odom frame

string[] names          # such as focal_length and sonar_pitch; the next three follow their order
float64[] values        # in m, rad and s; a lens's are fractions of the stated focal length
float64[] sigmas
float64[] prior_sigmas  # 0 for a quantity that is held

float64[3] up           # the vertical in the header's frame; zeros until it has been measured
string[] aids           # those of gyro, attitude, pressure, accelerometer and dvl that are in use

builtin_interfaces/Time track_start  # as in OdometryStatus
