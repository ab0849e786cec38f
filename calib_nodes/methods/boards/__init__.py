"""Checkerboards and plain boards, found unaided in both sensors."""
