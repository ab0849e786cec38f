"""Properties of the sensors that the data may not reveal, and that the user can state."""

from dataclasses import dataclass

from calib_nodes.errors import InputError
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.setting import setting

CLOUD_UNITS = ("m", "cm", "mm")
# The share of the sweep that has passed at the stamp.
SWEEP_STAMPS = {"start": 0.0, "middle": 0.5, "end": 1.0}
AUTO = "auto"
# In place of a lens model: the images are undistorted already, and the calibration's P holds.
RECTIFIED = "rectified"


@dataclass(frozen=True)
class SensorSettings:
    cloud_unit: str = setting(AUTO, "The clouds' unit: m, cm or mm. `--cloud-unit` sets it too.")
    lens_model: str = setting(
        AUTO, "The model that the distortion coefficients are for. `--lens-model` sets it too."
    )
    sweep_stamp: str = setting(
        AUTO, "Where in its sweep a cloud with no point times is stamped: start, middle or end."
    )

    def __post_init__(self) -> None:
        choices = {
            "cloud_unit": CLOUD_UNITS,
            "lens_model": (*LENSES, RECTIFIED),
            "sweep_stamp": SWEEP_STAMPS,
        }
        for name, offered in choices.items():
            if (value := getattr(self, name)) not in (AUTO, *offered):
                raise InputError(
                    f"sensors.{name} cannot be {value!r:.40}: choose from {', '.join(offered)}"
                )


UNSTATED = SensorSettings()
