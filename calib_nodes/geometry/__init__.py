"""Poses, planes and camera models."""
