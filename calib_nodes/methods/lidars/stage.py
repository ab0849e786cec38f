"""Initialises another lidar's pose, by registering its cloud against the main lidar's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import difference, invert
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.lidars.registration import Registration, register
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.deskew import deskew
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.sensors.frames import Scan

STAGE = "surfaces"
MIN_OVERLAP = 0.15
# Another registration with this fraction of the best one's overlap is not ruled out.
RIVAL_SHARE = 0.95
# A map takes the scans within this time of one instant, over which the odometry drifts little.
MAP_NS, MAP_RETURNS = 15 * 10**9, 40_000
NO_OVERLAP = Diagnostic(
    "lidars_no_overlap",
    "The two lidars' clouds could not be brought together: drive a figure of eight among walls "
    "and furniture, or give a nearer --initial.",
)
AMBIGUOUS = Diagnostic(
    "lidars_ambiguous",
    "The two lidars' clouds fit in more than one way, as in a symmetric room: drive with turns, "
    "or choose a place with more in it.",
)
MORE_SURFACES = Diagnostic(
    "lidars_more_surfaces",
    "Let both lidars see more walls that face different ways, or drive with turns.",
)


@dataclass(frozen=True, eq=False)
class Registered:
    # The initial T_lidar_body, or None if the registration failed.
    start: Estimate | None = None
    # The registrations, as T_body_lidar, the best first.
    answers: Sequence[Registration] = ()

    def result(self, factor: LinearFactor | None) -> StageResult:
        """`factor` is the adjustment's, from that start. Its σ is widened to cover any rival."""
        if self.start is None or factor is None or POSE not in factor.jacobians:
            return StageResult(STAGE, advice=(NO_OVERLAP,))
        best, *others = self.answers
        gaps = [
            difference(invert(each.T_target_source), self.start.T_target_source)
            for each in others
            if each.overlap > RIVAL_SHARE * best.overlap
        ]
        factor = factor.with_error(factor.jacobians[POSE] @ np.reshape(gaps, (-1, 6)).T)
        table = Table("Lidar to lidar", ("overlap",), ((f"{best.overlap:.0%}",),))
        advice = (*[AMBIGUOUS] * bool(gaps), MORE_SURFACES)
        return StageResult(STAGE, (factor,), advice, (), Evidence(tables=(table,)))


def register_lidar(own: Array, body: Array, guess: Estimate) -> Registered:
    answers = register(body, own, guess.inverted()) if len(own) and len(body) else []
    if not answers or answers[0].overlap < MIN_OVERLAP:
        return Registered()
    return Registered(replace(guess, T_target_source=invert(answers[0].T_target_source)), answers)


def maps_of_drive(
    own: Sequence[Scan],
    body: Sequence[Scan],
    own_tracks: Sequence[Trajectory],
    tracks: Sequence[Trajectory],
    guess: Estimate,
) -> tuple[Array, Array]:
    """Each lidar's accumulated returns, in that lidar's frame at one common instant."""
    if not own or not body or not tracks:
        return np.zeros((0, 3)), np.zeros((0, 3))
    track, lag_ns = max(tracks, key=len), round(guess.time_offset_s * 1e9)
    covered = [scan.stamp_ns for scan in body if track.covers(np.array(scan.stamp_ns))]
    at_ns = covered[len(covered) // 2] if covered else int(track.stamps_ns[0])
    # Prefer the lidar's own odometry, which does not depend on the guess.
    path = covering(own_tracks, np.array(at_ns - lag_ns)) or Trajectory(
        track.stamps_ns - lag_ns, track.T_world_sensor @ invert(guess.T_target_source)
    )
    return _map(own, path, at_ns - lag_ns), _map(body, track, at_ns)


def _map(scans: Sequence[Scan], path: Trajectory, at_ns: int) -> Array:
    near = [
        s for s in scans if abs(s.stamp_ns - at_ns) < MAP_NS and path.covers(np.array(s.stamp_ns))
    ]
    parts = [deskew(scan.sampled(MAP_RETURNS // len(near)), path, at_ns) for scan in near]
    return np.vstack([np.zeros((0, 3)), *parts])
