"""Following features between images, and motion between poses: shared by every method."""
