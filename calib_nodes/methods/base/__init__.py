"""A lidar against the robot's base, by the wheels and the floor."""
