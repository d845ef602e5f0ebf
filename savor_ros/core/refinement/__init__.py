"""Bundle adjustment of a stored dive, a submap at a time. Internal."""
