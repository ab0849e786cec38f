"""Calibration with no target, from a drive or from still views; and the drift check."""

STAGE = "natural"
