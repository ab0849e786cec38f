"""Tells the user what became of each view of a board, and which pose to show next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import transform, unit
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.matching import Match
from calib_nodes.methods.boards.panels import Panel
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.methods.evidence import Evidence, Mark, Table
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.sensors.frames import View

USED = "used"
NO_VIEW = Diagnostic(
    "no_board_view", "No still moment was seen: hold the board still for two seconds in each pose."
)
NOT_IN_IMAGE = Diagnostic(
    "board_not_in_image",
    "No board was found in the images: show all of it to the camera, evenly lit.",
)
NOT_IN_CLOUD = Diagnostic(
    "board_not_in_cloud",
    "No board was found in the clouds: hold it clear of walls and of your body, "
    "and near enough for four rings to cross it.",
)
NO_AGREEMENT = Diagnostic(
    "boards_disagree",
    "The boards in the clouds and in the images fit no single transform: check the board's size, "
    "and that each cloud is paired with its own image.",
)
AMBIGUOUS = Diagnostic(
    "board_ambiguous",
    "The board fits the images in more than one way: show it at more places and tilts, "
    "or give a rough --initial.",
)
TAKEN_UPRIGHT = Diagnostic(
    "board_taken_upright",
    "The lidar cannot tell which way up the board is, so its z is taken to point up in the image: "
    "if it does not, give a rough --initial, or show the board at another place.",
)
ONE_WAY = Diagnostic(
    "boards_face_one_way",
    "The board faces one way in all views, so little confirms the result: tilt it by 20° or more "
    "to the left, right, up and down.",
)
LEFT_OUT = Diagnostic("board_views_left_out", "{} of {} views were left out: {}.")
NEXT_POSE = Diagnostic("next_board_pose", "Show the board next {}.")
MORE_POSES = Diagnostic(
    "more_board_poses",
    "Show the board in more poses, hung like a diamond so that rings end on all its sides.",
)
# These thresholds only choose the advice. They reject no view.
ENOUGH_TILT = np.sin(np.radians(12.0))
ENOUGH_ASIDE = np.sin(np.radians(6.0))
ENOUGH_RANGE_RATIO = 1.3
LISTED_VIEWS = 12


@dataclass(frozen=True, eq=False)
class BoardView:
    view: View
    lidar: Sequence[Rectangle]
    image: Sequence[ImageBoard]
    # Every planar piece of the cloud, whether or not a rectangle was fitted to it.
    panels: Sequence[Panel] = ()

    @cached_property
    def camera(self) -> CameraModel:
        return CameraModel(self.view.image.intrinsics)


def outcome(view: BoardView, used: Sequence[Match]) -> str:
    if any(match.view == view.view.name for match in used):
        return USED
    if not view.image:
        return "no board in the image"
    return "does not agree with the others" if view.lidar else "no board in the cloud"


def why_nothing(views: Sequence[BoardView], ambiguous: bool) -> Diagnostic:
    for applies, diagnostic in (
        (not views, NO_VIEW),
        (not any(view.image for view in views), NOT_IN_IMAGE),
        (not any(view.lidar for view in views), NOT_IN_CLOUD),
        (ambiguous, AMBIGUOUS),
    ):
        if applies:
            return diagnostic
    return NO_AGREEMENT


def left_out(outcomes: Mapping[str, str]) -> tuple[Diagnostic, ...]:
    lost = [f"{name} ({why})" for name, why in outcomes.items() if why != USED]
    listed = ", ".join(lost[:LISTED_VIEWS]) + ", …" * (len(lost) > LISTED_VIEWS)
    return (LEFT_OUT.filled(len(lost), len(outcomes), listed),) if lost else ()


def next_pose(used: Sequence[Match], one_way: bool) -> Diagnostic:
    """The board pose to show next. Left and right are as in the image."""
    if one_way:
        return ONE_WAY
    facing = -np.array([match.image.normal for match in used])
    centres = np.array([match.corners.mean(axis=0) for match in used])
    ranges, aside = np.linalg.norm(centres, axis=1), unit(centres)[:, 0]
    for done, pose in (
        (facing[:, 0].min() < -ENOUGH_TILT, "facing to the image's left"),
        (facing[:, 0].max() > ENOUGH_TILT, "facing to the image's right"),
        (facing[:, 1].min() < -ENOUGH_TILT, "tilted to face upward"),
        (facing[:, 1].max() > ENOUGH_TILT, "tilted to face downward"),
        (aside.min() < -ENOUGH_ASIDE, "at the image's left"),
        (aside.max() > ENOUGH_ASIDE, "at the image's right"),
        (ranges.max() > ENOUGH_RANGE_RATIO * ranges.min(), "nearer or farther"),
    ):
        if not done:
            return NEXT_POSE.filled(pose)
    return MORE_POSES


def plane_distances_m(match: Match, T_camera_lidar: Array) -> Array:
    """How far the lidar's points on the board lie behind its plane as the camera sees it."""
    panel = match.lidar.panel
    points = panel.scan.points[match.lidar.within(panel.flat(panel.scan.points), 0.0)]
    return (transform(T_camera_lidar, points) - match.corners[0]) @ match.image.normal


def evidence(
    camera: str, views: Sequence[BoardView], used: Sequence[Match], values: Values | None
) -> Evidence:
    marks, rows = [], []
    for each in views:
        name, lens = each.view.name, each.view.image.intrinsics
        own = [match for match in used if match.view == name]
        if values is None or not own:
            outlines = tuple(line for board in each.image[:1] for line in board.outline_px(lens))
            marks += [Mark(camera, name, "board", (), outlines, used=False)] * bool(outlines)
            rows.append((name, outcome(each, used), "", "", ""))
            continue
        T, lens = values[POSE], each.camera.lens(values[LENS])
        for match in own:
            corners = match.lidar.corners
            residuals = lens.project(transform(T, corners)) - lens.project(match.corners)
            rms_px = float(np.sqrt(np.mean(residuals**2)))
            marks.append(
                Mark(
                    camera,
                    name,
                    "board",
                    (corners[[0, 1, 2, 3, 0]],),
                    match.image.outline_px(lens),
                    rms_px,
                )
            )
            off_mm = 1000 * plane_distances_m(match, T)
            off = f"{off_mm.mean():+.1f} ± {off_mm.std():.1f}" if match.image.metric else ""
            rows.append(
                (name, USED, f"{np.linalg.norm(match.lidar.centre):.2f}", f"{rms_px:.2f}", off)
            )
    header = ("view", "outcome", "range (m)", "corners' RMS (px)", "points off the plane (mm)")
    table = Table(f"Boards, {camera}", header, tuple(rows))
    return Evidence(tuple(each.view for each in views), tuple(marks), tables=(table,) * bool(rows))
