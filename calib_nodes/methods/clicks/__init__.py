"""Pairs of a pixel and a lidar point, picked by hand."""
