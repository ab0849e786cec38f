"""A 2D lidar: its initial pose beside another lidar, and its lines on a printed board."""
