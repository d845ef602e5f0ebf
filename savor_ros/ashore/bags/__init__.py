"""Reading, writing, inspecting and replaying recordings."""
