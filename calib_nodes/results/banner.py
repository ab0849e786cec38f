"""Guidance and progress, drawn on a picture for RViz. OpenCV's letters are ASCII."""

import textwrap
from collections.abc import Sequence

import cv2

from calib_nodes.arrays import Array

GREEN_BGR, AMBER_BGR, RED_BGR, GREY_BGR = (65, 122, 31), (10, 98, 148), (42, 54, 179), (60, 55, 50)
# A calibration's verdict may yet change, so it stays grey until it is done.
VERDICT_BGR = {"done": GREEN_BGR, "holds": GREEN_BGR, "cannot tell": AMBER_BGR, "off": RED_BGR}
UNDER_WAY_BGR = (200, 120, 40)
LINE_LETTERS, LINES_ACROSS = 84, 44


def draw_banner(canvas: Array, sentence: str, verdict: str = "") -> None:
    """In place, across the top, in the verdict's colour."""
    plain = sentence.replace("°", " deg").replace("σ", "sigma").encode("ascii", "replace").decode()
    lines, line_px = textwrap.wrap(plain, LINE_LETTERS), _line_px(canvas)
    canvas[: len(lines) * line_px + bool(lines) * line_px // 3] = VERDICT_BGR.get(verdict, GREY_BGR)
    for number, line in enumerate(lines, 1):
        _write(canvas, line, line_px // 3, number * line_px - line_px // 10)


def draw_goals(canvas: Array, goals: Sequence[tuple[str, int, int]]) -> None:
    """In place, across the bottom: a bar for each name, with its count and how many are wanted."""
    (height, width), line_px = canvas.shape[:2], _line_px(canvas)
    for number, (name, count, wanted) in enumerate(goals):
        left, length = number * width // len(goals), width // len(goals) - 2
        bar = canvas[height - line_px * 5 // 4 :, left : left + length]
        bar[:] = GREY_BGR
        bar[:, : length * count // wanted] = GREEN_BGR if count >= wanted else UNDER_WAY_BGR
        _write(canvas, f"{name} {count} / {wanted}", left + line_px // 3, height - line_px // 3)


def _line_px(canvas: Array) -> int:
    return max(round(canvas.shape[1] / LINES_ACROSS), 4)


def _write(canvas: Array, text: str, left: int, base: int) -> None:
    scale, font = _line_px(canvas) / 36, cv2.FONT_HERSHEY_SIMPLEX
    thickness = max(1, round(1.8 * scale))
    cv2.putText(canvas, text, (left, base), font, scale, (255, 255, 255), thickness, cv2.LINE_AA)
