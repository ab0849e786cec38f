"""A 2D lidar: its start beside another lidar, and its lines on a printed board."""
