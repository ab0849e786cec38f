"""Each sensor's own motion, one frame at a time."""
