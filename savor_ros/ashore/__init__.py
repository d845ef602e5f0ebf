"""What runs after the dive, from the replay of a bag to the deliverables."""
