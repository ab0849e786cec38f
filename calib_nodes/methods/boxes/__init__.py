"""Stage two: the corners of boxes, as three planes in the cloud and three lines in the image."""
