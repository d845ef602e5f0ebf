"""Sonar-aided visual odometry and reconstruction for underwater vehicles."""

import sys

from savor_ros._retired import RetiredModules

sys.meta_path.insert(0, RetiredModules())
