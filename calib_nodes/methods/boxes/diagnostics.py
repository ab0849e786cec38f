"""Tells the user which corners were found, and what would make the stage better."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import transform, unit
from calib_nodes.methods.boxes.corner_fit import CornerFit
from calib_nodes.methods.boxes.correspondence import Correspondence
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.methods.evidence import Evidence, Mark, Plot, Series, Table
from calib_nodes.rig.keys import POSE

ENOUGH_CORNERS = 6
NO_GUESS = Diagnostic(
    "boxes_need_guess",
    "The boxes cannot be matched without a first estimate: "
    "drive with some turns first, or give a rough --initial.",
)
NO_STOP = Diagnostic(
    "no_stop", "No stop was seen: stand still for three seconds in front of the boxes."
)
NO_EDGE = Diagnostic(
    "no_edge",
    "No straight edge was found in the cloud: stop 1.5 to 3 m from the boxes, "
    "so that several rings cross each face.",
)
NO_MATCH = Diagnostic(
    "no_edge_match",
    "The cloud's edges could not be matched to the image's lines: check that the camera sees the "
    "boxes, use plain ones, add stops, or tilt a box's corner toward the robot and click it.",
)
ROOM_ONLY = Diagnostic(
    "room_only",
    "Only the room's edges were matched: set some boxes down 1.5 to 3 m from the robot.",
)
STOP_LEFT_OUT = Diagnostic(
    "stop_left_out",
    "Left out {}, where the camera was turned by {:.1f}° from its pose in the rest of the "
    "recording: check that neither sensor can move on its mount.",
)
STOP_DISAGREES = Diagnostic(
    "stop_disagrees",
    "From {} on, the camera is turned by {:.1f}° from its earlier pose. It or the lidar probably "
    "moved: tighten their mounts, and record again.",
)
NOT_AT_CLICK = Diagnostic(
    "not_at_click", "None is at the click: click where a box's three faces meet, or move closer."
)
AMBIGUOUS = Diagnostic(
    "corners_ambiguous",
    "The corners fit the image in more than one way: click each corner, or add a box.",
)
LONE_CORNER = Diagnostic(
    "lone_corner",
    "One box or corner, seen from one place, shows little, and nothing confirms its match: "
    "add boxes, or stop at more places.",
)
POOR_FIT = Diagnostic(
    "edges_fit_poorly",
    "The edges fit one another badly, so σ was widened: "
    "use boxes with flat faces and no print along their edges.",
)
FEW_EDGES = Diagnostic(
    "few_edges",
    "Few edges were matched: set out three boxes, and stop before them at three places.",
)
ONE_PLACE = Diagnostic(
    "one_place", "All edges were seen from one place: stop at two more, nearer and to each side."
)
MATCHED = Diagnostic("corners_matched", "Matched {} of the cloud's {} corners in the image.")


def describe(scene: Scene | None, used: Sequence[Correspondence]) -> Diagnostic:
    if scene is None:
        return NO_STOP
    if not scene.corners and not scene.edges:
        return NO_EDGE
    matched = sum(match.view == scene.view.name for match in used)
    if not matched:
        return NO_MATCH
    return MATCHED.filled(matched, len(scene.corners))


def advise(
    scenes: Sequence[Scene], used: Sequence[Correspondence], ambiguous: bool
) -> tuple[Diagnostic, ...]:
    for applies, diagnostic in (
        (not scenes, NO_STOP),
        (not any(scene.corners or scene.edges for scene in scenes), NO_EDGE),
        (ambiguous, AMBIGUOUS),
        (not used, NO_MATCH),
        (len(used) == 1, LONE_CORNER),
        (len(used) < ENOUGH_CORNERS, FEW_EDGES),
    ):
        if applies:
            return (diagnostic,)
    return ()


def evidence(camera: str, scenes: Sequence[Scene], fit: CornerFit | None) -> Evidence:
    used, values = (fit.matches, fit.solution.values) if fit else ([], {})
    offsets_px = [factor.offsets_px(values) for factor in fit.corners] if fit else []
    by_corner = {match.corner: (match, px) for match, px in zip(used, offsets_px, strict=True)}
    marks, rows = [], []
    for scene in scenes:
        for number, corner in enumerate(scene.corners, 1):
            lines = tuple(corner.points(np.outer(corner.lengths_m, np.linspace(0, 1, 8))))
            mark = Mark(camera, scene.view.name, f"corner {number}", lines, used=False)
            if corner in by_corner:
                mark = _matched(mark, *by_corner[corner], values[POSE])
            marks.append(mark)
            rows.append(
                (
                    mark.view,
                    mark.label,
                    "box" if corner.convex else "room",
                    f"{np.linalg.norm(corner.vertex):.2f}",
                    str(len(mark.image_lines)),
                    "not matched" if mark.residual_px is None else f"{mark.residual_px:.2f}",
                )
            )
    views = tuple(scene.view for scene in scenes)
    if not used:
        return Evidence(views, tuple(marks))
    header = ("view", "corner", "kind", "range (m)", "edges seen", "RMS (px)")
    offsets = [
        (np.linalg.norm(match.corner.vertex), offset_px)
        for match, own_px in by_corner.values()
        for offset_px in own_px
    ]
    plot = Plot(
        f"Corner residuals, {camera}",
        "range (m)",
        "lidar edge to image line (px)",
        (Series("points on edges", np.array(offsets), "points"),),
    )
    return Evidence(
        views, tuple(marks), (plot,), (Table(f"Corners, {camera}", header, tuple(rows)),)
    )


def _matched(mark: Mark, match: Correspondence, offsets_px: Array, T: Array) -> Mark:
    # Each image line is drawn as far as its lidar edge reaches.
    rays = unit(transform(T, np.array(mark.lidar_lines)))
    lines = tuple(
        match.lens.project(rays[k] - np.outer(rays[k] @ edge.normal, edge.normal))
        for k, edge in match.edges.items()
    )
    rms_px = float(np.sqrt(np.mean(offsets_px**2)))
    return replace(mark, image_lines=lines, residual_px=rms_px, used=True)
