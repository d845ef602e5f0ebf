# How far to trust the Odometry of the same stamp.

string INITIALISING=initialising  # no metric motion has been measured yet
string TRACKING=tracking          # this pose was measured
string COASTING=coasting          # this pose continues the last measured motion, or its scale
string LOST=lost                  # coasting went on too long to be trusted

std_msgs/Header header

string state
string note             # why the state is not tracking, or else a warning
uint32 inliers          # the features that the pose rests on
float32 depth_coverage  # the fraction of the features with a measured depth
float32 altitude        # m from the vehicle down to the ground; -1 when unknown
float64 lens            # radial distortion that the calibration left in the images
float32 latency         # s from the image reaching the odometry node to the pose leaving it

# When this track began, by the computer's clock. Poses with different values share no origin:
# `reset` changes it, and a respawn keeps it.
builtin_interfaces/Time track_start
