"""How the simulated sensors fall short of ideal ones."""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics

# The incidence angle at which a range is too short by the whole of `slant_m`.
FULL_SLANT_RAD = np.radians(80.0)


@dataclass(frozen=True)
class Flaws:
    # CameraInfo's errors: the relative error of the focal length, the principal point's offset as a
    # fraction of the width, and the error of k1.
    focal: float = 0.0
    centre: tuple[float, float] = (0.0, 0.0)
    radial: float = 0.0
    readout_s: float = 0.0
    # 1σ of each image's stamp.
    jitter_s: float = 0.0
    # Range biases: a constant, the extra range on black, and the shortening at FULL_SLANT_RAD.
    range_m: float = 0.0
    dark_m: float = 0.0
    slant_m: float = 0.0
    # 1σ over the rings.
    ring_range_m: float = 0.0
    ring_aim_rad: float = 0.0

    @classmethod
    def drawn(cls, seed: int, size: float = 1.0) -> "Flaws":
        """`ORDINARY`, times `size`. The errors that may have either sign are drawn with that σ."""
        focal, u, v, radial, range_m = np.random.default_rng([seed, 6]).normal(0, size, 5)
        usual = ORDINARY
        return cls(
            usual.focal * focal,
            (usual.centre[0] * u, usual.centre[1] * v),
            usual.radial * radial,
            usual.readout_s * size,
            usual.jitter_s * size,
            usual.range_m * range_m,
            *size * np.array([usual.dark_m, usual.slant_m, usual.ring_range_m, usual.ring_aim_rad]),
        )

    def as_stated(self, lens: Intrinsics) -> Intrinsics:
        if not (self.focal or any(self.centre) or self.radial):
            return lens
        K, (k1, *rest) = lens.K.copy(), lens.distortion
        K[:2, :2] *= 1 + self.focal
        K[:2, 2] += lens.width * np.array(self.centre)
        return replace(lens, K=K, distortion=(k1 + self.radial, *rest))

    def range_errors_m(self, brightness: Array, facing: Array) -> Array:
        """The range bias, given the surface's shade (0 to 255) and the incidence angle's cosine."""
        slant = np.arccos(facing.clip(0, 1)) / FULL_SLANT_RAD
        return self.range_m + self.dark_m * (1 - brightness / 255) - self.slant_m * slant**3.5


# A webcam after a chessboard calibration, and a 16-beam lidar.
ORDINARY = Flaws(
    focal=0.005,
    centre=(0.0025, -0.0025),
    radial=0.005,
    readout_s=0.03,
    jitter_s=0.002,
    range_m=0.008,
    dark_m=0.012,
    slant_m=0.02,
    ring_range_m=0.007,
    ring_aim_rad=np.radians(0.03),
)
