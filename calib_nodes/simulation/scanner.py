"""A 2D lidar."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import Scan
from calib_nodes.simulation.lidar import SWEEP_S, cast
from calib_nodes.simulation.recording import SimulatedRecording


@dataclass(frozen=True, eq=False)
class Scanner:
    T_body_scanner: Array
    frame: str = "laser"
    view_deg: float = 360.0
    step_deg: float = 0.5
    range_noise_m: float = 0.01
    range_bias_m: float = 0.005
    # What its stamps lack of the true time.
    lag_s: float = 0.015
    # The beams' true times over the stated ones, from the sweep's middle. -1: in reverse order.
    time_gain: float = 1.0
    # The robot's own body fills this much of the view about the lidar's y, at this distance.
    body_deg: float = 0.0
    body_m: float = 0.3

    def scans(self, recording: SimulatedRecording) -> Iterator[Scan]:
        angles = np.radians(np.arange(-self.view_deg / 2, self.view_deg / 2, self.step_deg))
        rays = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        times_s = (angles - angles[0]) / (2 * np.pi) * SWEEP_S
        true_s = times_s.mean() + self.time_gain * (times_s - times_s.mean())
        on_body = np.abs(angles - np.pi / 2) < np.radians(self.body_deg / 2)
        random = np.random.default_rng([recording.seed, 9, *self.frame.encode()])
        for start_s in np.arange(0.013, recording.drive.seconds - SWEEP_S, SWEEP_S):
            T = recording.drive.T_world_body(start_s + true_s) @ self.T_body_scanner
            directions = np.einsum("nij,nj->ni", T[:, :3, :3], rays)
            ranges_m = cast(recording.scene, T[:, :3, 3], directions)[0]
            ranges_m[on_body] = self.body_m / rays[on_body, 1]
            ranges_m += random.normal(self.range_bias_m, self.range_noise_m, len(rays))
            stamp_ns, arrival_ns = (
                recording.epoch_ns + round(1e9 * (start_s + s)) for s in (-self.lag_s, SWEEP_S)
            )
            points = rays * ranges_m[:, None]
            yield Scan(stamp_ns, self.frame, points, time_s=times_s, arrival_ns=arrival_ns)
