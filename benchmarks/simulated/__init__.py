"""The benchmarks' recordings, from the project's own simulator."""
