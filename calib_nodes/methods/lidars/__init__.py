"""One lidar against another, by the surfaces that both see."""
