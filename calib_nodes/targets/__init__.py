"""Detectors that turn still views of a target into observations."""
