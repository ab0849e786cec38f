"""Stage one: the transform and the time offset that make two sensors' paths one rigid motion."""
