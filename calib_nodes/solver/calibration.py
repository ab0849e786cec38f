"""The answer, as calibration.yaml holds it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has, texts
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.methods.evidence import Evidence

if TYPE_CHECKING:
    # It imports scipy, which costs 20 MB in each node that only displays a result.
    from calib_nodes.methods.lens.found import FoundLens

Verdict = Literal["good", "partial", "failed"]
Kind = Literal["", "imu", "scanner"]
Sigmas = tuple[float | None, ...]
LEVEL_DRIVE = Diagnostic(
    "level_drive",
    "The only undetermined axes are those that a drive on a level floor cannot show. Take them "
    "from the robot's CAD model, or measure them by hand. `calib apply` keeps the URDF's values "
    "for them.",
)


@dataclass(frozen=True, eq=False)
class ProjectionMap:
    """1σ of the projected position of a lidar point at this range, on a grid over the image."""

    range_m: float
    sigmas_px: Array


@dataclass(frozen=True, eq=False)
class Transform:
    target: str
    source: str
    T_target_source: Array
    time_offset_s: float | None = None
    sigma_deg: Sigmas = (None, None, None)
    sigma_m: Sigmas = (None, None, None)
    sigma_time_s: float | None = None
    undetermined: tuple[str, ...] = ()
    stages: Mapping[str, Array] = field(default_factory=dict)
    # The camera's intrinsics, for the exports that include them.
    intrinsics: Intrinsics | None = None
    # The user's guess, for the report. It is not saved.
    T_initial: Array | None = None
    # The expected RMS reprojection error of the scene's lidar points.
    sigma_px: float | None = None
    # Only a refined row has these. A range offset is the measured range minus the true one.
    sigma_intrinsics: Mapping[str, Any] | None = None
    readout_s: float | None = None
    sigma_readout_s: float | None = None
    range_offset_m: float | None = None
    sigma_range_offset_m: float | None = None
    ring_offsets_m: tuple[float, ...] = ()
    sigma_ring_offsets_m: tuple[float, ...] = ()
    # For the report. It is not saved.
    projection: ProjectionMap | None = None
    # In a rig's row: the frame that `source` was measured against. The intrinsics and the sensor
    # errors above then belong to `source`, which may be a camera.
    measured_against: str = ""
    # The covariance of `CameraModel`'s lens correction. It is not saved.
    lens_covariance: Array | None = None
    # Set where the row's sensor is an IMU or a 2D lidar.
    kind: Kind = ""
    # An IMU's biases, in its own axes: the reading minus the true value.
    gyro_bias_rad_s: tuple[float, ...] = ()
    accel_bias_m_s2: tuple[float, ...] = ()
    # 1σ of all six axes in radians and metres, the undetermined ones included. It is not saved.
    all_sigmas: tuple[float, ...] = ()

    @property
    def camera(self) -> str:
        """The frame that `intrinsics` are for."""
        return self.source if self.measured_against else self.target

    @property
    def refined_lens(self) -> Intrinsics | None:
        """The lens that this transform must be used with, whatever CameraInfo says."""
        return None if self.sigma_intrinsics is None else self.intrinsics

    @property
    def start(self) -> tuple[str, Array]:
        """The name and the transform for the report's "Before" overlay."""
        if self.T_initial is not None:
            return "the initial guess", self.T_initial
        if len(self.stages) > 1:
            name, T = next(iter(self.stages.items()))
            return f"the {name} stage alone", T
        return "both sensors at one place, facing along x", pose(R_OPTICAL_FORWARD)


@dataclass(frozen=True)
class Calibration:
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    transforms: tuple[Transform, ...] = ()
    # The recording's static TF, kept so that exports can name any two of its frames.
    tf_tree: tuple[FixedJoint, ...] = ()
    # The arguments and the settings of the run, as plain data.
    inputs: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    # The physical mountings, with the refined lenses: what refined.yaml holds.
    refined: "Calibration | None" = None
    # Advice on what would reduce σ most, whatever the verdict. It is not saved.
    next_step: str = ""
    # A sentence that says why no box was used; empty if one was. It is not saved.
    boxes_unused: str = ""
    # The errors of a rig's wheel odometry, and their σ.
    wheels: Mapping[str, float] = field(default_factory=dict)
    # What a rig's result changes in the robot's URDF, in lines of text. It is not saved.
    urdf_changes: tuple[str, ...] = ()
    # The reasons, as data.
    diagnostics: tuple[Diagnostic, ...] = ()
    # What the validation tests found, in sentences. They are not saved.
    remarks: tuple[str, ...] = ()
    # Which robot, when it was recorded (ISO 8601, in UTC), and from which input. Empty if unknown.
    name: str = ""
    recorded_at: str = ""
    fingerprint: str = ""
    # The output folder, for advice that names the result's files. It is not saved.
    folder: Path | None = None
    # Lenses that were estimated with no given intrinsics. They are saved, but not read back.
    lenses: tuple["FoundLens", ...] = ()

    @property
    def is_usable(self) -> bool:
        """Whether it is good, or lacks only axes that a drive on a level floor cannot observe."""
        is_level = self.verdict == "partial" and has(self.diagnostics, LEVEL_DRIVE)
        return self.verdict == "good" or is_level

    @staticmethod
    def of(
        verdict: Verdict, diagnostics: Iterable[Diagnostic], transforms: Iterable[Transform] = ()
    ) -> "Calibration":
        """A calibration whose reasons are the diagnostics' texts, without duplicates."""
        distinct = tuple(dict.fromkeys(diagnostics))
        reasons = tuple(dict.fromkeys(texts(distinct)))
        return Calibration(verdict, reasons, tuple(transforms), diagnostics=distinct)

    def identified(self, name: str, recorded_at: str, fingerprint: str = "") -> "Calibration":
        refined = self.refined and self.refined.identified(name, recorded_at, fingerprint)
        return replace(
            self, name=name, recorded_at=recorded_at, fingerprint=fingerprint, refined=refined
        )

    def in_tree(self, tf_tree: tuple[FixedJoint, ...]) -> "Calibration":
        return replace(
            self, tf_tree=tf_tree, refined=self.refined and self.refined.in_tree(tf_tree)
        )


@dataclass(frozen=True)
class Outcome:
    calibration: Calibration
    evidence: Evidence = field(default_factory=Evidence)
    # Further files by name: their bytes, or a function that writes one too large for memory.
    files: Mapping[str, bytes | Callable[[BinaryIO], None]] = field(default_factory=dict)
