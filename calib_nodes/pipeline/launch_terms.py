"""Rewrites advice for a launch file's user: `--initial FILE` becomes `initial:=FILE`."""

import re

# The flags that are also launch arguments, with the space before a placeholder such as FILE.
FLAGS = re.compile(
    r"(?<![\w/-])--(initial|urdf|points|image|intrinsics|odom|imu|scan|base-height|target-file|"
    r"target|squares|square-size|board-size)(?![\w-])(?: (?=[A-Z]+x?[A-Z]*\b))?"
)


def in_launch_terms(text: str) -> str:
    return FLAGS.sub(lambda flag: f"{flag[1].replace('-', '_')}:=", text)
