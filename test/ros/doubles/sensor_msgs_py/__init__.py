"""Stands in for sensor_msgs_py, which has no wheel. It has only what the nodes use."""
