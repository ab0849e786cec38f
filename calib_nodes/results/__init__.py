"""What a run leaves behind: calibration.yaml, overlays, exports and the report."""
