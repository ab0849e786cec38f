"""What is estimated: the mounting, the clock, and the errors of the lens and the lidar."""
