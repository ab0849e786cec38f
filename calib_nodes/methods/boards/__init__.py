"""Printed targets and plain boards, detected automatically in both sensors."""
