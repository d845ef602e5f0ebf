"""What an operator watches: the markers and images for RViz, and a live replay's progress."""
