"""Lidar-to-camera calibration."""

__version__ = "0.1.0"
