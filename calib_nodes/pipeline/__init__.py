"""Whole jobs, from a recording to an outcome."""
