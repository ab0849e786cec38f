"""One view, with what has been found in it so far."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.segments import Segments
from calib_nodes.geometry.poses import lengths, perturbation_jacobian, transform, unit
from calib_nodes.methods.boxes.cloud_search import find_corners
from calib_nodes.methods.boxes.consensus import Pairing
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.methods.boxes.junctions import Expectation, find_junctions
from calib_nodes.methods.boxes.sighting import Sighting, measure_edges
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.sensors.frames import View

# The cloud is searched this far beyond the camera's view, and again if the guess turns by half.
CROP_MARGIN_RAD = np.radians(16.0)
NEAREST_M = 0.4
SEARCH_SIGMAS = 4.0
LEAST_SEARCH_RAD = np.radians(0.7)
TURN_RANGE_RAD = (np.radians(3.0), np.radians(25.0))
CLOUD_CLICK_M = 0.8
# How far an edge may lie from its segment, in the segments' own pixels.
SEGMENT_REACH_PX = 2.0
# With no junction to go by, edges are measured only where the estimate is this sure.
BLIND_SIGMA_PX = 2.0
BLIND_REACH_PX = 3.0


class Scene:
    def __init__(self, view: View, max_range_m: float) -> None:
        self.view, self.max_range_m = view, max_range_m
        self.camera = view.image.intrinsics
        self.corners: list[Corner] = []
        self._searched_about = np.zeros(3)

    @property
    def is_barren(self) -> bool:
        return bool(self._searched_about.any()) and not self.corners

    def search_cloud(self, guess: Estimate) -> None:
        ahead = self.camera.R_image_camera[2] @ guess.T_target_source[:3, :3]
        if ahead @ self._searched_about > np.cos(CROP_MARGIN_RAD / 2):
            return
        self._searched_about, scan = ahead, self.view.scan
        ranges = lengths(scan.points)
        widest_rad = min(self.camera.half_view_rad + CROP_MARGIN_RAD, np.radians(120))
        kept = scan.points @ ahead > np.cos(widest_rad) * ranges
        # OpenCV lets go of Python's lock, so the image is searched meanwhile.
        with ThreadPoolExecutor(1) as beside:
            beside.submit(lambda: self._segments)
            self.corners = find_corners(
                scan.select(kept & (ranges > NEAREST_M) & (ranges < self.max_range_m))
            )

    def pairings(
        self, guess: Estimate, ring_bias_m: float, clicks: Array, cloud_clicks: Array
    ) -> list[Pairing]:
        """Every junction that each corner could be. A click in the cloud singles out a corner."""
        corners = self.corners
        if len(cloud_clicks) and corners:
            gaps_m = np.linalg.norm([cloud_clicks - corner.vertex for corner in corners], axis=2)
            picked = gaps_m.argmin(0)[gaps_m.min(0) < CLOUD_CLICK_M]
            corners = [corners[i] for i in np.unique(picked)] or corners
        rays = self.camera.unproject(clicks)
        return [
            Pairing(self.view.name, corner, junction, self._segments.pixel_rad)
            for corner in corners
            for junction in find_junctions(
                self._segments, _expect(corner, guess, ring_bias_m), rays
            )
        ]

    def sight_at_junction(self, pairing: Pairing, estimate: Estimate) -> Sighting | None:
        reach_px = SEGMENT_REACH_PX * pairing.pixel_rad * self.camera.focal_px
        found = self._sight(pairing.corner, estimate, pairing.junction.normals, reach_px)
        return found and replace(found, distance_m=pairing.junction.distance_m)

    def sight_where_expected(self, corner: Corner, estimate: Estimate) -> Sighting | None:
        """For edges too faint to have made a junction."""
        sigma_px = np.sqrt(np.trace(_ray_covariance(corner, estimate))) * self.camera.focal_px
        return (
            self._sight(corner, estimate, {}, BLIND_REACH_PX) if sigma_px < BLIND_SIGMA_PX else None
        )

    def _sight(
        self, corner: Corner, estimate: Estimate, normals: dict[int, Array], reach_px: float
    ) -> Sighting | None:
        gray, T = self.gray, estimate.T_target_source
        edges = measure_edges(gray, self.camera, corner, T, normals, reach_px)
        return Sighting(self.view.name, corner, self.camera, edges) if len(edges) >= 2 else None

    @cached_property
    def gray(self) -> Array:
        return self.view.image.pixels.gray()

    @cached_property
    def _segments(self) -> Segments:
        return Segments.of(self.gray, self.camera)


def _ray_covariance(corner: Corner, estimate: Estimate) -> Array:
    T = estimate.T_target_source
    vertex = transform(T, corner.vertex)
    across = (np.eye(3) - np.outer(unit(vertex), unit(vertex))) / np.linalg.norm(vertex)
    slopes = across @ perturbation_jacobian(T, corner.vertex)
    return slopes @ estimate.covariance[:TIME, :TIME] @ slopes.T


def _expect(corner: Corner, guess: Estimate, ring_bias_m: float) -> Expectation:
    T = guess.T_target_source
    search = SEARCH_SIGMAS**2 * _ray_covariance(corner, guess) + LEAST_SEARCH_RAD**2 * np.eye(3)
    turn_rad = 3 * np.hypot(guess.sigmas[:3].max(), corner.edge_sigma_rad(ring_bias_m))
    return Expectation(
        transform(T, corner.vertex),
        corner.edges @ T[:3, :3].T,
        corner.lengths_m,
        search,
        np.clip(turn_rad, *TURN_RANGE_RAD),
    )
