"""Scans, images and intrinsics, and their decoding from messages and files."""
