"""What runs after the dive, from the replay of a bag to the deliverables.

Start at `replay` for a bag, and at `deliverables` for a stored dive.
"""
