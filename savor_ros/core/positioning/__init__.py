"""A pose graph that places a track by position fixes, live and after the dive. Internal."""
