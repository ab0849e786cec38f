"""The state of a drive's adjustment: the trajectory, and the map of planes and landmarks."""
