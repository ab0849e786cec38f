"""Planes and edges from clouds; edges and stops from images."""
