"""Declares one field of a stage's frozen settings dataclass."""

from dataclasses import field
from typing import TypeVar

Value = TypeVar("Value")


def setting(default: Value, meaning: str) -> Value:
    """Config files, ROS parameters and the docs' table all derive from this declaration."""
    return field(default=default, metadata={"meaning": meaning})
