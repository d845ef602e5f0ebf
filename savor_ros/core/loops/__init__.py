"""Loop closure: recognises revisited ground and measures how the two visits lie."""
