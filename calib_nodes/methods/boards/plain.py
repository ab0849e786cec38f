"""`--target board`: a plain rectangle's edges, in one camera or in both of a stereo pair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.variables import Prior
from calib_nodes.features.image_edges import Edge
from calib_nodes.geometry.poses import invert, transform, unit
from calib_nodes.methods.boards.board_fit import BoardFactors, fit_boards
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.edge_factor import PARTNER_LENS, EdgeFactor, SeenEdges
from calib_nodes.methods.boards.furniture import (
    ALIKE_SHARE,
    is_alike,
    sorted_sizes,
    without_furniture,
)
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.boards.matching import Match
from calib_nodes.methods.boards.outline import fit_outline, with_size
from calib_nodes.methods.boards.panels import find_panels
from calib_nodes.methods.boards.plain_image import PlainImage
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.boards.stage import BoardStage
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import LENS_SIGMAS, CameraModel
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.sensors.frames import View

# How far an edge may lie from its line segment, and from where the lidar puts it.
SEGMENT_REACH_RAD, EXPECTED_REACH_RAD = np.radians(0.25), np.radians(0.5)
# Three lines of two constraints each are the fewest that give a pose.
MIN_EDGES = 3


@dataclass(frozen=True, eq=False)
class Partner:
    """A stereo pair's other camera."""

    stage: "PlainBoardStage"
    T_partner_camera: Array


class PlainBoardStage(BoardStage):
    name = "board"
    self_evident = True

    def __init__(
        self, camera: str, settings: BoardSettings, size_m: tuple[float, float] | None
    ) -> None:
        super().__init__(camera, settings)
        self.size_m = size_m
        self.partner: Partner | None = None
        self._edges: dict[ImageBoard, dict[int, Edge]] = {}
        self._other_sizes: dict[str, Array] = {}

    def detect(self, view: View) -> BoardView:
        panels = find_panels(view.scan, (0.0, self.settings.max_range_m))
        outlines = [outline for panel in panels if (outline := fit_outline(panel))]
        if self.size_m is not None and outlines:
            self._other_sizes[view.name] = np.sort(outlines[0].size_m)
            outlines = [sized for o in outlines if (sized := with_size(o, self.size_m))]
        return BoardView(view, outlines, PlainImage(view.image).boards(), panels)

    def fault(self, matches: Sequence[Match]) -> Diagnostic | None:
        if self.size_m is None or 2 * len({m.view for m in matches}) >= len(self._other_sizes):
            return None
        if 2 * sum(bool(view.lidar) for view in self.views.values()) > len(self.views) and matches:
            return None
        short, long = np.median(list(self._other_sizes.values()), axis=0)
        return Diagnostic(
            "wrong_board_size",
            "No board of {:g}x{:g} m was matched, and the lidar's "
            "clearest rectangle is {:.2f}x{:.2f} m: correct --board-size.",
        ).filled(self.size_m[0], self.size_m[1], short, long)

    def completed(self, matches: Sequence[Match], belief: Belief) -> Sequence[Match]:
        """Adds the boards of the same size that only one sensor detected, using a rough fit."""
        rough = fit_boards(matches, self.factors, replace(belief, lens_is_fixed=True))
        if rough is None:
            return ()
        T, matches = rough.solution.values[POSE], without_furniture(rough.matches)
        sizes = sorted_sizes(matches)
        for name, view in self.views.items():
            for lidar in view.lidar:
                if is_alike(lidar, sizes) and _is_free(lidar.centre, name, matches):
                    matches += filter(None, [self._in_image(name, lidar, T)])
            for board in view.image:
                found = self._in_cloud(name, board, np.median(sizes, axis=0), T)
                if found and _is_free(found.lidar.centre, name, matches):
                    matches.append(found)
        return without_furniture(matches)

    def factors(self, match: Match, T: Array, repeats: int) -> BoardFactors | None:
        view = self.views[match.view].view
        if match.image not in self._edges:
            self._edges[match.image] = _edges(view, match.image.corners, SEGMENT_REACH_RAD)
        edges = {(side - match.turns) % 4: edge for side, edge in self._edges[match.image].items()}
        if len(edges) < MIN_EDGES:
            return None
        seen = [SeenEdges(edges, self.camera_model(match.view), LENS, np.eye(4))]
        if self.partner is not None and (other := self.partner.stage.view_during(view)):
            T_partner = self.partner.T_partner_camera
            corners = unit(match.corners) * np.linalg.norm(
                transform(T, match.lidar.corners), axis=1, keepdims=True
            )
            found = _edges(other, transform(T_partner, corners), SEGMENT_REACH_RAD)
            if found:
                seen.append(
                    SeenEdges(found, CameraModel(other.image.intrinsics), PARTNER_LENS, T_partner)
                )
        factor, priors = (
            EdgeFactor(match.lidar, seen, T, repeats),
            {PARTNER_LENS: Prior(LENS_SIGMAS)},
        )
        return BoardFactors([factor], [], {PARTNER_LENS: 0 * LENS_SIGMAS}, priors)

    def view_during(self, stop: View) -> View | None:
        for view in (each.view for each in self.views.values()):
            if view.span_ns and view.span_ns[0] <= stop.image.stamp_ns <= view.span_ns[1]:
                return view
        return None

    def _in_cloud(self, name: str, board: ImageBoard, size_m: Array, T: Array) -> Match | None:
        scales = size_m / np.sort(board.sides)
        corners = transform(invert(T), board.corners * scales.mean())
        centre = corners.mean(axis=0)
        for panel in (
            self.views[name].panels if np.ptp(scales) < ALIKE_SHARE * scales.mean() else ()
        ):
            near = np.linalg.norm(np.cross(panel.origin, unit(centre))) < size_m[0] / 3
            if near and abs(centre @ panel.plane - 1) < ALIKE_SHARE:
                outline = fit_outline(panel, corners)
                sized = outline and (with_size(outline, self.size_m) if self.size_m else outline)
                return Match(name, sized, board, 0) if sized else None
        return None

    def _in_image(self, name: str, lidar: Rectangle, T: Array) -> Match | None:
        board = ImageBoard(transform(T, lidar.corners), metric=False)
        edges = _edges(self.views[name].view, board.corners, EXPECTED_REACH_RAD)
        if len(edges) < MIN_EDGES:
            return None
        corners = board.corners.copy()
        for corner in range(4):
            normals = np.array([edges[s].normal for s in ((corner - 1) % 4, corner) if s in edges])
            corners[corner] -= np.linalg.lstsq(normals, normals @ corners[corner], rcond=None)[0]
        board = ImageBoard(corners, metric=False)
        self._edges[board] = edges
        return Match(name, lidar, board, 0)


def _is_free(centre: Array, view: str, matches: Sequence[Match]) -> bool:
    taken = (match.lidar for match in matches if match.view == view)
    return all(np.linalg.norm(centre - other.centre) > other.size_m.min() / 2 for other in taken)


def _edges(view: View, corners: Array, reach_rad: float) -> dict[int, Edge]:
    if corners[:, 2].min() <= 0 and view.image.intrinsics.model != "equidistant":
        return {}
    return PlainImage(view.image).edges(
        corners, max(reach_rad * view.image.intrinsics.focal_px, 2.0)
    )
