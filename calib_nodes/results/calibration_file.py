"""calibration.yaml and refined.yaml, written and read. docs/result.md describes each key."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeGuard, get_args

import numpy as np
import yaml

from calib_nodes import __version__
from calib_nodes.diagnostic import Diagnostic, from_texts
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.results.fields import Fields, plain, rounded
from calib_nodes.results.folder import CALIBRATION, REFINED
from calib_nodes.rig.estimate import AXES
from calib_nodes.solver.calibration import Calibration, Kind, Transform, Verdict
from calib_nodes.text.documents import read_yaml

if TYPE_CHECKING:
    from calib_nodes.methods.lens.found import FoundLens

FORMAT = 1
# Which lens a robot runs with, and so which of a result's two files is for it.
Use = Literal["given", "refined"]
HEADING = """\
# T_target_source maps points from the source frame into the target frame, in metres.
# t_source = t_target + time_offset_s. Axes listed under `undetermined` were not measured.
# For a launch file or a URDF, don't convert by hand: calib export calibration.yaml --to tf
"""
REFINED_HEADING = "# The physical mounting. It overlays only with the lens under `intrinsics`.\n"
NO_VERDICT = Diagnostic(
    "no_verdict", "The file gives no verdict, so the accuracy of its transforms is not known."
)
SIGMA_DIGITS = 4
IDENTITY = ("name", "recorded_at", "fingerprint")
# The keys that a refined row adds, each also with `sigma_` before it.
SENSOR_NUMBERS, RINGS = ("readout_s", "range_offset_m"), "ring_offsets_m"
BIASES = ("gyro_bias_rad_s", "accel_bias_m_s2")


def calibration_text(calibration: Calibration) -> str:
    diagnostics = calibration.diagnostics or from_texts(calibration.reasons)
    document = {
        "format": FORMAT,
        **identity_data(calibration),
        "verdict": calibration.verdict,
        "reasons": calibration.reasons,
        "diagnostics": [each.as_data() for each in diagnostics],
        "transforms": [_row_data(row) for row in calibration.transforms],
        **({"wheels": _short(calibration.wheels)} if calibration.wheels else {}),
        **({"lenses": [*map(_found_data, calibration.lenses)]} if calibration.lenses else {}),
        "tf_tree": [
            {"parent": j.parent, "child": j.child, "T_parent_child": rounded(j.T_parent_child)}
            for j in calibration.tf_tree
        ],
        "version": __version__,
        "inputs": calibration.inputs,
        "settings": calibration.settings,
    }
    is_refined = any(row.refined_lens for row in calibration.transforms)
    return REFINED_HEADING * is_refined + HEADING + yaml_text(document)


def identity_data(calibration: Calibration) -> dict[str, str | None]:
    return {key: getattr(calibration, key) or None for key in IDENTITY}


def yaml_text(document: Mapping[str, Any]) -> str:
    """A key a line, and a matrix row a line."""
    return yaml.dump(
        plain(document), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=200
    )


def read_calibration(path: Path) -> Calibration:
    """A file with at least one transform. In each, only `T_target_source` is required."""
    if path.is_dir():
        path = path / CALIBRATION
    calibration = parse_calibration(read_yaml(path), str(path))
    if not calibration.transforms:
        raise InputError(f"{path} holds no transform: use the result of a run that did not fail")
    return calibration


def read_result(path: Path, use: Use | None) -> Calibration:
    return read_calibration(result_file(path, use))


def result_file(path: Path, use: Use | None) -> Path:
    """With no `use`, a file is taken as it is, and a folder means its calibration.yaml."""
    wanted = REFINED if use == "refined" else CALIBRATION
    if not path.is_dir() and (use is None or path.name not in (CALIBRATION, REFINED)):
        _check_use(path, use)
        return path
    file = (path if path.is_dir() else path.parent) / wanted
    if use == "refined" and not file.exists() and file.with_name(CALIBRATION).exists():
        raise InputError(f"there is no {file}: copy it there, or leave out --use refined")
    return file


def _check_use(path: Path, use: Use | None) -> None:
    """Refuses a renamed file that is for the other lens, as its partner cannot be found."""
    document = read_yaml(path) if use else None
    if not is_result(document):
        return
    cameras = [row for row in parse_calibration(document, str(path)).transforms if row.intrinsics]
    if cameras and any(row.refined_lens for row in cameras) != (use == "refined"):
        wanted = REFINED if use == "refined" else CALIBRATION
        raise InputError(f"{path} is not for the {use} lens: give that result's {wanted}")


def is_result(document: object) -> TypeGuard[Mapping[str, Any]]:
    return isinstance(document, Mapping) and bool({"transforms", "format"} & set(document))


def parse_calibration(document: object, name: str) -> Calibration:
    """Unknown keys are ignored, so that keys can be added without a new `format`."""
    if not is_result(document):
        raise InputError(f"{name} has no `transforms` list: give a calibration.yaml")
    fields = Fields(document, f"{name}: ")
    written_as = fields.number("format")
    if written_as is not None and written_as > FORMAT:
        raise InputError(
            f"{name} is in format {written_as:g}, and version {__version__} reads format "
            f"{FORMAT}: upgrade lidar_camera_calib"
        )
    reasons = fields.texts("reasons")
    diagnostics = tuple(
        Diagnostic(row.text("code"), row.text("text"), row.text("sensor", ""))
        for row in fields.rows("diagnostics")
    ) or from_texts(reasons, NO_VERDICT)
    if "verdict" not in document:
        reasons, diagnostics = (*reasons, NO_VERDICT.text), (*diagnostics, NO_VERDICT)
    wheels = fields.section("wheels")
    verdict: Any = fields.choice("verdict", get_args(Verdict), "partial")
    return Calibration(
        verdict,
        reasons,
        tuple(_row(row) for row in fields.rows("transforms")),
        tuple(
            FixedJoint(joint.text("parent"), joint.text("child"), joint.rigid("T_parent_child"))
            for joint in fields.rows("tf_tree")
        ),
        fields.section("inputs").data,
        fields.section("settings").data,
        wheels={key: float(wheels.array(key, ())) for key in wheels.data},
        diagnostics=diagnostics,
    ).identified(*(fields.text(key, "") for key in IDENTITY))


def _short(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _short(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_short(each) for each in value]
    return None if value is None else float(f"{value:.{SIGMA_DIGITS}g}")


def _row_data(row: Transform) -> dict[str, Any]:
    data = {
        "target": row.target,
        "source": row.source,
        "T_target_source": rounded(row.T_target_source),
        "time_offset_s": None if row.time_offset_s is None else rounded(row.time_offset_s),
        "sigma_deg": _short(row.sigma_deg),
        "sigma_m": _short(row.sigma_m),
        "sigma_time_s": _short(row.sigma_time_s),
        "undetermined": row.undetermined,
        "stages": {name: rounded(T) for name, T in row.stages.items()},
    }
    if row.measured_against:
        data["measured_against"] = row.measured_against
    if row.kind:
        data["kind"] = row.kind
    data |= {key: _short(getattr(row, key)) for key in BIASES if getattr(row, key)}
    if row.sigma_px is not None:
        data["sigma_px"] = _short(row.sigma_px)
    if row.intrinsics is not None:
        data["intrinsics"] = _lens_data(row.intrinsics)
    if row.sigma_intrinsics is not None:
        data["sigma_intrinsics"] = _short(row.sigma_intrinsics)
    for key in (*SENSOR_NUMBERS, RINGS):
        if getattr(row, "range_offset_m" if key == RINGS else key) is not None:
            data |= {name: _short(getattr(row, name)) for name in (key, f"sigma_{key}")}
    return data


def _lens_data(lens: Intrinsics) -> dict[str, Any]:
    data: dict[str, Any] = {
        "width": lens.width,
        "height": lens.height,
        "model": lens.model,
        "K": rounded(lens.K),
        "distortion": lens.distortion,
        "R_image_camera": rounded(lens.R_image_camera),
    }
    if lens.topic:
        data["topic"] = lens.topic
    if lens.T_camera_kitti is not None:
        data["T_camera_kitti"] = rounded(lens.T_camera_kitti)
    return data


def _found_data(found: "FoundLens") -> dict[str, Any]:
    return {
        "camera": found.camera,
        "intrinsics": _lens_data(found.lens),
        "sigma_intrinsics": _short(found.sigmas),
        "left_out_px": _short(found.left_out_px),
        "chosen": found.chosen,
        "supported_share": _short(found.support.share),
    }


def _row(row: Fields) -> Transform:
    stages, undetermined = row.section("stages"), row.texts("undetermined")
    if not set(undetermined) <= set(AXES):
        raise row.error("undetermined", f"must list axes out of {' '.join(AXES)}")
    target, source = row.text("target", "camera"), row.text("source", "lidar")
    if target == source:
        raise row.error(
            "target", "is the same frame as its source: give the two frames different names"
        )
    return Transform(
        target,
        source,
        row.rigid("T_target_source"),
        time_offset_s=row.number("time_offset_s"),
        sigma_deg=row.sigmas("sigma_deg"),
        sigma_m=row.sigmas("sigma_m"),
        sigma_time_s=row.number("sigma_time_s"),
        undetermined=undetermined,
        stages={str(name): stages.rigid(name) for name in stages.data},
        intrinsics=_intrinsics(row.section("intrinsics")),
        sigma_px=row.number("sigma_px"),
        measured_against=row.text("measured_against", ""),
        **_sensor_errors(row),
    )


def _sensor_errors(row: Fields) -> dict[str, Any]:
    lens = row.section("sigma_intrinsics")
    found: dict[str, Any] = {"sigma_intrinsics": lens.data or None}
    found |= {key: tuple(row.array(key, (3,)).tolist()) for key in BIASES if row.data.get(key)}
    # A later version may write kinds that this one does not know.
    found["kind"] = next((kind for kind in get_args(Kind) if kind == row.data.get("kind")), "")
    for prefix in ("", "sigma_"):
        found |= {prefix + key: row.number(prefix + key) for key in SENSOR_NUMBERS}
        found[prefix + RINGS] = tuple(row.array(prefix + RINGS, (-1,), np.zeros(0)).tolist())
    return found


def _intrinsics(camera: Fields) -> Intrinsics | None:
    if not camera.data:
        return None
    width, height = (int(camera.array(side, ())) for side in ("width", "height"))
    return Intrinsics(
        width,
        height,
        camera.array("K", (3, 3)),
        camera.choice("model", tuple(LENSES), "plumb_bob"),
        tuple(camera.array("distortion", (-1,), np.zeros(0)).tolist()),
        camera.array("R_image_camera", (3, 3), np.eye(3)),
        topic=camera.text("topic") if "topic" in camera.data else "",
        T_camera_kitti=camera.rigid("T_camera_kitti") if "T_camera_kitti" in camera.data else None,
    )


class _Dumper(yaml.SafeDumper):
    def represent_list(self, data: Any) -> yaml.SequenceNode:
        short = all(not isinstance(item, list | dict | str) or item in AXES for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=short)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # YAML 1.2 readers take 1e5 or 09 for numbers, where PyYAML sees no need for quotes.
        style = "'" if data[:1] in tuple("0123456789+-.") else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)
