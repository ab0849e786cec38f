"""A stage's findings and views as messages, and back."""

import array
import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.evidence import Evidence, Mark, Plot, Series, Table
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.nodes.support.messages import (
    cloud_message,
    header,
    transform_matrix,
    transform_message,
)
from calib_nodes.observations.observation import LinearObservation, Observation, Rows
from calib_nodes.results.pictures import encoded
from calib_nodes.rig.estimate import STATE_SIZE, Estimate
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.frames import Image, View
from calib_nodes.sensors.pixels import message_pixels

MAX_VIEW_POINTS = 30_000


def findings_message(findings: StageResult, **fields: Any) -> msg.Findings:
    """The observations are frozen about the stage's own estimate."""
    estimate, evidence = findings.estimate, findings.evidence
    drawings = asdict(replace(evidence, views=()))
    return msg.Findings(
        stage=findings.stage,
        estimate=[] if estimate is None else [_estimate_message(estimate)],
        observations=[_observation_message(o, estimate) for o in findings.observations if estimate],
        advice=list(findings.advice),
        warnings=list(findings.warnings),
        views=[view.name for view in evidence.views],
        drawings=json.dumps(drawings, default=lambda values: np.round(values, 4).tolist()),
        **fields,
    )


def findings_from(message: msg.Findings) -> StageResult:
    """Without its views, which travel by themselves."""
    return StageResult(
        message.stage,
        _estimate(message.estimate[0]) if message.estimate else None,
        tuple(map(_observation, message.observations)),
        tuple(message.advice),
        tuple(message.warnings),
        _drawings(json.loads(message.drawings or "{}")),
    )


def view_message(view: View, run: int) -> msg.View:
    image, lens, points = view.image, view.image.intrinsics, view.scan.points
    message = msg.View(run=run, name=view.name, lens=_lens_message(lens))
    message.image.header, message.image.format = header(image.frame, image.stamp_ns), "jpeg"
    message.image.data = array.array("B", encoded(image.pixels.bgr(), ".jpg"))
    kept = np.random.default_rng(0).permutation(len(points))[:MAX_VIEW_POINTS]
    message.points = cloud_message(points[kept], view.scan.frame, view.scan.stamp_ns)
    return message


def view_from(message: msg.View) -> View:
    lens = message.lens
    intrinsics = Intrinsics(
        lens.width,
        lens.height,
        np.reshape(lens.k, (3, 3)),
        lens.distortion_model,
        tuple(lens.d),
        np.reshape(lens.r, (3, 3)),
    )
    image = Image(
        0, message.image.header.frame_id, intrinsics, message_pixels(message.image, "views")
    )
    return View(message.name, ScanDecoder("views").decode(message.points), image)


def _lens_message(lens: Intrinsics) -> Any:
    message = msg.View().lens
    message.width, message.height, message.distortion_model = lens.width, lens.height, lens.model
    message.d, message.k, message.r = (
        _floats(lens.distortion),
        _floats(lens.K),
        _floats(lens.R_image_camera),
    )
    return message


def _floats(values: Any) -> list[float]:
    return np.asarray(values, float).ravel().tolist()


def _estimate_message(estimate: Estimate) -> msg.Estimate:
    return msg.Estimate(
        target_from_source=transform_message(estimate.T_target_source),
        time_offset_s=float(estimate.time_offset_s),
        covariance=_floats(estimate.covariance),
    )


def _estimate(message: msg.Estimate) -> Estimate:
    covariance = np.reshape(message.covariance, (STATE_SIZE, STATE_SIZE))
    return Estimate(transform_matrix(message.target_from_source), message.time_offset_s, covariance)


def _matrix_message(values: Array, name: str = "") -> msg.Matrix:
    return msg.Matrix(name=name, columns=values.shape[1], values=_floats(values))


def _observation_message(observation: Observation, about: Estimate) -> msg.Observation:
    rows = observation.rows(about)
    return msg.Observation(
        kind=observation.kind,
        group=observation.group,
        about=_estimate_message(about),
        residuals=_floats(rows.residuals),
        jacobian=_matrix_message(rows.jacobian),
        shared=[_matrix_message(slopes, name) for name, slopes in rows.shared.items()],
        block=rows.block,
    )


def _observation(message: msg.Observation) -> LinearObservation:
    def values(matrix: msg.Matrix) -> Array:
        return np.reshape(matrix.values, (len(message.residuals), matrix.columns))

    shared = {matrix.name: values(matrix) for matrix in message.shared}
    rows = Rows(np.array(message.residuals), values(message.jacobian), shared, message.block)
    return LinearObservation(message.kind, message.group, _estimate(message.about), rows)


def _drawings(data: dict[str, Any]) -> Evidence:
    def mark(lidar_lines: list[Any], image_lines: list[Any], **rest: Any) -> Mark:
        return Mark(
            lidar_lines=tuple(map(np.array, lidar_lines)),
            image_lines=tuple(map(np.array, image_lines)),
            **rest,
        )

    def plot(series: list[dict[str, Any]], **rest: Any) -> Plot:
        return Plot(
            series=tuple(Series(s["label"], np.array(s["xy"]), s["style"]) for s in series), **rest
        )

    return Evidence(
        marks=tuple(mark(**each) for each in data.get("marks", ())),
        plots=tuple(plot(**each) for each in data.get("plots", ())),
        tables=tuple(Table(**each) for each in data.get("tables", ())),
    )
