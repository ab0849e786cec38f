"""What a user may tune in the joint solve."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.setting import setting


@dataclass(frozen=True)
class SolverSettings:
    limit_deg: float = setting(0.5, "An angle whose 1σ is above this is undetermined.")
    limit_m: float = setting(0.05, "A translation axis whose 1σ is above this is undetermined.")
    limit_s: float = setting(0.05, "A time offset whose 1σ is above this is not reported.")
    prior_deg: float = setting(
        30.0, "Prior 1σ of each angle. It is what remains if the data does not observe the angle."
    )
    prior_m: float = setting(1.0, "Prior 1σ of each translation axis.")

    @property
    def limits(self) -> Array:
        return np.array([np.radians(self.limit_deg)] * 3 + [self.limit_m] * 3)
