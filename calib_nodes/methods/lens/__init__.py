"""Estimates intrinsics with no guess: from a printed pattern, or corners tracked on a drive."""
