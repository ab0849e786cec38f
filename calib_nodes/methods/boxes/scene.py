"""One view, with the features found so far in its cloud and its image."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import compress

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.problem import Solution
from calib_nodes.features.cloud_edges import CloudEdge
from calib_nodes.features.segments import Segments
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, transform, unit
from calib_nodes.methods.boxes.box_search import BoxMatch, find_box
from calib_nodes.methods.boxes.cloud_features import CloudFeatures
from calib_nodes.methods.boxes.consensus import Pairing
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.methods.boxes.correspondence import Correspondence, measure_edges
from calib_nodes.methods.boxes.edge_factor import EdgeMatch
from calib_nodes.methods.boxes.edge_matching import Omission, Prediction, match_along, match_edge
from calib_nodes.methods.boxes.edge_search import Alignment, EdgeInView
from calib_nodes.methods.boxes.junctions import Expectation, find_junctions
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.sensors.frames import Image, View
from calib_nodes.threads import THREADS

# The cloud is cropped to the camera's view plus `CROP_MARGIN_RAD`. It is searched again once the
# guessed viewing direction has changed by `STALE_RAD`.
CROP_MARGIN_RAD, STALE_RAD = np.radians(18.0), np.radians(12.0)
# The faces that are found depend on the crop. So the components of its direction are rounded to
# multiples of 1 / `CROP_STEPS`, and different initial guesses end with the same faces.
CROP_STEPS = 5
CLOUD_CLICK_M = 0.8
# How far an edge may lie from its segment, in pixels of the image used to detect segments.
SEGMENT_REACH_PX = 2.0
# A corner with no junction is measured only if its predicted pixel's σ is below this.
PREDICTED_SIGMA_PX = 2.0
PREDICTED_REACH_PX = 3.0


class Scene:
    def __init__(self, view: View, corner_range_m: float, edge_range_m: float) -> None:
        self.view, self.corner_range_m, self.edge_range_m = view, corner_range_m, edge_range_m
        self.camera, self.lens = CameraModel(view.image.intrinsics), view.image.intrinsics
        self._cloud = CloudFeatures()
        self.edges: list[CloudEdge] = []
        # The last search's viewing direction and downward direction, in the lidar's frame.
        self._searched_about = np.zeros((2, 3))

    @property
    def corners(self) -> list[Corner]:
        return self._cloud.corners

    @property
    def is_barren(self) -> bool:
        return bool(self._searched_about.any()) and not self.corners and not self.edges

    @property
    def has_box(self) -> bool:
        """Whether the last search of the cloud found a box's corner, or a whole box."""
        return any(c.convex for c in self.corners) or bool(self._cloud.boxes(self.view.name))

    def search_cloud(self, guess: Estimate) -> None:
        self.edges = self._cloud.edges
        ahead = self.lens.R_image_camera[2] @ guess.T_target_source[:3, :3]
        if ahead @ self._searched_about[0] < np.cos(STALE_RAD):
            self.search_as_seen_from(guess.T_target_source)

    def search_as_seen_from(self, T_camera_lidar: Array) -> bool:
        """Searches the cloud for this pose. Returns False if the crop is the same as last time."""
        ways = np.array([self.lens.R_image_camera[2], [0, 1, 0]]) @ T_camera_lidar[:3, :3]
        ways = unit(np.rint(CROP_STEPS * ways))
        if np.array_equal(ways, self._searched_about):
            return False
        self._searched_about, (ahead, down), scan = ways, ways, self.view.scan
        widest_rad = min(self.lens.half_view_rad + CROP_MARGIN_RAD, np.radians(120))
        ranges_m = self.corner_range_m, self.edge_range_m
        # OpenCV releases the GIL, so the image's segments are detected in parallel.
        with ThreadPoolExecutor(1) as beside:
            beside.submit(lambda: self._found_segments)
            self._cloud = CloudFeatures.of(scan, ahead, down, widest_rad, *ranges_m)
        self.edges = self._cloud.edges
        return True

    def match_boxes(self, guess: Estimate) -> Iterator[BoxMatch]:
        segments = self._found_segments.seen_through(self.camera.given, self.lens)
        for box in self._cloud.boxes(self.view.name):
            corner = box.cuboid.nearest_corner(invert(guess.T_target_source)[:3, 3])
            expected = Expectation.of(*corner, box.cuboid.sides_m, np.zeros(3), guess)
            if found := find_box(box, segments, expected, guess):
                yield found

    def take_boxes_whole(self, T_camera_lidar: Array) -> None:
        """Uses the fitted boxes' edges instead of their faces' edges, until the next search."""
        boxes, viewpoint = self._cloud.boxes(self.view.name), invert(T_camera_lidar)[:3, 3]
        self.edges = [
            edge
            for edge in self._cloud.edges
            if edge.kind == "foot" or not any(box.holds(f) for box in boxes for f in edge.faces)
        ] + [edge for box in boxes for edge in box.seen_from(viewpoint)]

    def edges_in_view(self, guess: Estimate) -> list[EdgeInView]:
        """The edges whose middles the camera may see."""
        segments = self._joined_segments.seen_through(self.camera.given, self.lens)
        middles = np.array([edge.ends.mean(axis=0) for edge in self.edges]).reshape(-1, 3)
        margin_px = -self.lens.focal_px * guess.sigmas[:3].max()
        visible = self.lens.project_visible(transform(guess.T_target_source, middles), margin_px)[1]
        return [EdgeInView(edge, segments) for edge in compress(self.edges, visible)]

    def match_aligned(self, found: Alignment) -> list[EdgeMatch]:
        name, T, lines = self.view.name, found.T_camera_lidar, found.lines
        reach_px = SEGMENT_REACH_PX * self._found_segments.pixel_rad * self.lens.focal_px
        matches = (
            match_along(name, self.gray, edge, T, self.lens, lines[edge], reach_px)
            for edge in self.edges
            if edge in lines
        )
        return [match for match in matches if match]

    def match_edges(self, expected: Prediction) -> dict[CloudEdge, EdgeMatch | Omission]:
        channels = self._channels()
        return {edge: match_edge(self.view.name, channels, edge, expected) for edge in self.edges}

    def use_lens(self, correction: Array) -> None:
        self.lens = self.camera.lens(correction)

    def pairings(self, guess: Estimate, clicks: Array, cloud_clicks: Array) -> list[Pairing]:
        """Every junction that each corner could be. A click in the cloud singles out a corner."""
        corners = self.corners
        if len(cloud_clicks) and corners:
            gaps_m = np.linalg.norm([cloud_clicks - corner.vertex for corner in corners], axis=2)
            picked = gaps_m.argmin(0)[gaps_m.min(0) < CLOUD_CLICK_M]
            corners = [corners[i] for i in np.unique(picked)] or corners
        rays = self.lens.unproject(clicks)
        segments = self._found_segments.seen_through(self.camera.given, self.lens)
        return [
            Pairing(self.view.name, corner, junction, segments.pixel_rad)
            for corner in corners
            for junction in find_junctions(segments, _expect(corner, guess), rays)
        ]

    def match_at_junction(self, pairing: Pairing, estimate: Estimate) -> Correspondence | None:
        reach_px = SEGMENT_REACH_PX * pairing.pixel_rad * self.lens.focal_px
        T, normals = estimate.T_target_source, pairing.junction.normals
        found = self._match(pairing.corner, T, self.lens, normals, reach_px)
        return found and replace(found, distance_m=pairing.junction.distance_m)

    def match_where_expected(self, corner: Corner, solution: Solution) -> Correspondence | None:
        """Measures a corner at its predicted position, for edges too faint to form a junction."""
        values = solution.values
        jacobians = self.camera.observe(corner.vertex[None], values)[1]
        J = np.hstack([jacobians[POSE][0], jacobians[LENS][0]])
        if np.trace(J @ solution.covariance(POSE, LENS) @ J.T) > PREDICTED_SIGMA_PX**2:
            return None
        return self._match(
            corner, values[POSE], self.camera.lens(values[LENS]), {}, PREDICTED_REACH_PX
        )

    def _match(
        self, corner: Corner, T: Array, lens: Intrinsics, normals: dict[int, Array], reach_px: float
    ) -> Correspondence | None:
        edges = measure_edges(self.gray, lens, corner, T, normals, reach_px)
        found = Correspondence(self.view.name, corner, self.camera, lens, edges)
        return found if len(edges) >= 2 else None

    @property
    def gray(self) -> Array:
        return _gray(self.view.image)

    def _channels(self) -> list[Array]:
        """The grey image, and the two chroma channels if they are not constant."""
        _, *colours = cv2.split(cv2.cvtColor(self.view.image.pixels.bgr(), cv2.COLOR_BGR2YCrCb))
        return [self.gray, *(channel for channel in colours if np.ptp(channel[::8, ::8]) > 2)]

    @cached_property
    def _joined_segments(self) -> Segments:
        return self._found_segments.joined().without_ink(self.gray, self.camera.given)

    @cached_property
    def _found_segments(self) -> Segments:
        return Segments.of(self.gray, self.camera.given)


@lru_cache(THREADS)
def _gray(image: Image) -> Array:
    """Only a few are cached: views are processed in turn, and twenty 4K images take 200 MB."""
    return image.pixels.gray()


def _expect(corner: Corner, guess: Estimate) -> Expectation:
    shape = corner.vertex, corner.edges, corner.lengths_m
    return Expectation.of(*shape, corner.edge_sigmas_rad, guess)
