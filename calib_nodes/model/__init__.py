"""What a drive is adjusted on: the trajectory, and the map of planes and landmarks."""
