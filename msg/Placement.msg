# Where a USBL or the vehicle's navigation places the whole dive. Each replaces the one before.

std_msgs/Header header  # the newest pose, and the map frame

float64[] times         # empty while the dive is not placed
float64[] corrections   # at each time, the 4 x 4 matrix from the track's first odom to map, by rows
float64[] origin        # latitude and longitude of the map's zero, if the fixes are in degrees
float64[] grid_origin   # or else its easting and northing
string[] faults         # each in JSON, with the fields that summary.json gives a fault

builtin_interfaces/Time track_start  # as in OdometryStatus
