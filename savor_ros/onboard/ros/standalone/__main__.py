"""With the arguments `NODE --ros-args …`, does what `ros2 run savor_ros NODE` does."""

import sys

from savor_ros.onboard.ros.launching import process
from savor_ros.onboard.ros.standalone import activate

if __name__ == "__main__":
    process.prepare()
    process.end_with_parent()
    activate()
    sys.exit(process.main(sys.argv.pop(1)))
