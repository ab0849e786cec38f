"""Draws targets as a PDF at true scale: a page for each, with a cutting line and a ruler."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.methods.boards.printed import PrintedTarget

POINTS_PER_M = 72 / 0.0254
# A PDF's page is at most 200 inches each way.
MAX_PAGE_M = 5.08
# Printers leave the paper's rim blank.
RIM_M, FOOTER_M, LEAST_PAGE_WIDTH_M = 0.008, 0.026, 0.13
TEXT_M, LINE_M = 0.003, 0.0002


def board_size_m(target: PrintedTarget) -> Array:
    """The stated size, or else the print plus the white margin that its detector needs."""
    margin_m = (target.side_m or target.markers[0].size_m) / 2
    return target.extent_m + 2 * margin_m * (target.size_m is None)


def page_size_m(target: PrintedTarget) -> Array:
    size_m = board_size_m(target) + 2 * RIM_M + np.array([0, FOOTER_M])
    return np.maximum(size_m, [LEAST_PAGE_WIDTH_M, 0])


def pdf(targets: Sequence[PrintedTarget]) -> bytes:
    pages = " ".join(f"{4 + 2 * k} 0 R" for k in range(len(targets)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        f"<< /Type /Pages /Kids [{pages}] /Count {len(targets)} >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    for target in targets:
        if (size_m := page_size_m(target)).max() > MAX_PAGE_M:
            raise InputError(
                f"this target needs a page of {size_m.max():.1f} m, and a PDF ends at "
                f"{MAX_PAGE_M} m: are its lengths in metres?"
            )
        drawing = _drawing(target)
        objects += [
            f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {_numbers(*size_m * POINTS_PER_M)}] "
            f"/Resources << /Font << /F1 3 0 R >> >> /Contents {len(objects) + 2} 0 R >>",
            f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream",
        ]
    text, table = "%PDF-1.6\n", "0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(text):010d} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    count = len(objects) + 1
    trailer = f"trailer\n<< /Size {count} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
    return f"{text}xref\n0 {count}\n{table}{trailer}".encode("ascii")


def _drawing(target: PrintedTarget) -> str:
    """The page's PDF drawing commands, in metres from its lower left corner."""
    size_m, page_m = board_size_m(target), page_size_m(target)
    centre = np.array([page_m[0], page_m[1] + FOOTER_M]) / 2
    steps = [f"{_numbers(POINTS_PER_M, 0, 0, POINTS_PER_M, 0, 0)} cm {_numbers(LINE_M)} w"]
    # One path, so that no hairline shows between the cells.
    for x, y, side in target.ink_m:
        steps.append(f"{_numbers(*(centre + np.array([x, -y]) - side / 2), side, side)} re")
    steps += ["f 0.6 G", f"{_numbers(*(centre - size_m / 2), *size_m)} re S"]
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    for x, y, radius in target.holes_m:
        rim = (
            centre + np.array([x, -y]) + radius * np.column_stack([np.cos(angles), np.sin(angles)])
        )
        steps += [f"{_numbers(*point)} {'l' if k else 'm'}" for k, point in enumerate(rim)] + ["s"]
    return "\n".join([*steps, "0 G", *_footer(target, page_m[0] - 2 * RIM_M)])


def _footer(target: PrintedTarget, width_m: float) -> list[str]:
    centimetres, base_m = 10 * int(10 * width_m), RIM_M + 0.012
    steps = [f"{_numbers(RIM_M, base_m)} m {_numbers(RIM_M + centimetres / 100, base_m)} l S"]
    for tick in range(centimetres + 1):
        x, height_m = RIM_M + tick / 100, 0.003 if tick % 10 else 0.006
        steps.append(f"{_numbers(x, base_m)} m {_numbers(x, base_m + height_m)} l S")
        if tick % 10 == 0:
            steps.append(_text(x - TEXT_M / 3, base_m + 0.007, str(10 * tick)))
    counts = "{}x{}".format(*target.counts) * any(target.counts)
    side_mm = 1000 * (target.side_m or target.markers[0].size_m)
    about = ", ".join(filter(None, [target.kind, counts, f"{side_mm:g} mm", target.dictionary]))
    advice = f"Print at 100%. This ruler must measure {10 * centimetres} mm."
    return [*steps, _text(RIM_M, RIM_M + 0.006, advice), _text(RIM_M, RIM_M + 0.001, about)]


def _text(x: float, y: float, words: str) -> str:
    return f"BT /F1 1 Tf {_numbers(TEXT_M, 0, 0, TEXT_M, x, y)} Tm ({words}) Tj ET"


def _numbers(*values: float) -> str:
    return " ".join(f"{value:.6f}" for value in values)
