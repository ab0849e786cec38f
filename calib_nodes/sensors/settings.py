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
    cloud_unit: str = setting(
        AUTO, "Unit of the clouds' coordinates: m, cm or mm. `--cloud-unit` sets it too."
    )
    lens_model: str = setting(
        AUTO,
        "Lens model of the distortion coefficients, or `rectified` for undistorted images. "
        "`--lens-model` sets it too.",
    )
    sweep_stamp: str = setting(
        AUTO,
        "For clouds with no point times, the instant of the sweep that the stamp refers to: "
        "start, middle or end.",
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
