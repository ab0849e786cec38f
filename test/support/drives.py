"""Simulated drives that several tests share, drawn once."""

from dataclasses import replace
from functools import cache

from calib_nodes.sensors.frames import DecodedPixels, Image
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.room import furnished_room

from support.calib import Frames


def drawn(recording):
    frames = [
        replace(f, pixels=DecodedPixels(f.pixels.gray())) if isinstance(f, Image) else f
        for f in recording.frames()
    ]
    return Frames(frames, cameras=recording.cameras)


@cache
def drive(kind="full", cartons=3):
    """The simulation, which holds the truth, and its frames."""
    recording = simulate(1, kind, scene=furnished_room(1, cartons))
    return recording, drawn(recording)
