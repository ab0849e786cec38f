"""Stage one: the transform and time offset that make two trajectories agree."""
