"""Sonar-aided visual odometry and reconstruction for underwater vehicles."""
