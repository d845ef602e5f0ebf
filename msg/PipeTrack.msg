# The pipe under the vehicle. While the state is searching or lost, the other fields are zero.

string SEARCHING=searching  # no pipe has been found yet
string TRACKING=tracking    # the sonar sees the pipe
string PREDICTED=predicted  # the pipe is hidden, and its line is continued
string LOST=lost            # the line was continued too far to be trusted; the search goes on

std_msgs/Header header  # the time that it holds for, and the odom frame

string state

# The point on top of the pipe that is nearest to base_link. Its x lies along the pipe, in the sense
# in which the vehicle heads. The covariance leaves out the drift that the vehicle's pose shares.
geometry_msgs/PoseWithCovariance pose

float64 cross_track    # m; positive when base_link is to the left of the pipe
float64 heading_error  # rad: the vehicle's yaw less the pipe's; positive when it points left
float64 height         # m of base_link over the top of the pipe
float64 diameter       # m
float64 gap            # m from the seabed up to the pipe's underside; negative where it is sunk
bool gap_known         # false while the pipe or the seabed beside it is hidden
float64 curvature      # 1/m in plan; positive when the pipe bends to the left
float64 unseen         # m that the vehicle has moved since the sonar last saw the pipe

geometry_msgs/Point[] ahead  # the top of the pipe, from the nearest point onward
