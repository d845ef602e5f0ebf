# Rows to be stored with a dive for `savor refine`: keyframes, loops or fixes.

std_msgs/Header header  # the newest pose when they were sent

uint32 version          # of the tables' layouts, as in a stored tile
string[] names
uint32[] counts         # the rows of each table
uint8[] data            # those rows, one table after another

builtin_interfaces/Time track_start  # as in OdometryStatus
