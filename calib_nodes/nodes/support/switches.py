"""Reads a boolean parameter that a launch file passes as text."""

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode

MEANINGS = {"true": True, "1": True, "false": False, "0": False}


def is_on(node: CalibNode, name: str) -> bool:
    if (text := node.text(name, "false").lower()) not in MEANINGS:
        raise InputError(f"{name}:={text:.40} is neither true nor false: give one of those")
    return MEANINGS[text]
