"""Calibration with no target, and the drift check."""
