"""Stage one: hand-eye calibration of the transform and the time offset from two trajectories."""
