"""Converts a stage's result to a `Findings` message, and back."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.diagnostic import Diagnostic, from_texts, texts
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.nodes.support.factors import estimate_message, factors_from, observation_message
from calib_nodes.nodes.support.views import drawings_from


def findings_message(result: StageResult, **fields: Any) -> msg.Findings:
    estimate, evidence = result.estimate, result.evidence
    drawings = asdict(replace(evidence, views=()))
    # The codes travel in the JSON, since DDS does not match two types that differ by a field.
    drawings["diagnostics"] = [each.as_data() for each in (*result.advice, *result.warnings)]
    drawings["remarks"] = [each.as_data() for each in result.remarks]
    drawings["doubt_rad"] = float(result.unmodelled_rad)
    return msg.Findings(
        stage=result.stage,
        estimate=[] if estimate is None else [estimate_message(estimate)],
        observations=[
            observation_message(f, result.stage, estimate) for f in result.factors if estimate
        ],
        advice=list(texts(result.advice)),
        warnings=list(texts(result.warnings)),
        views=[view.name for view in evidence.views],
        drawings=json.dumps(drawings, default=lambda values: np.round(values, 4).tolist()),
        **fields,
    )


def result_from(message: msg.Findings) -> StageResult:
    """The result has no views. Those arrive separately, on `views`."""
    data = json.loads(message.drawings or "{}")
    coded, remarks = (
        tuple(Diagnostic(r["code"], r["text"], r.get("sensor", "")) for r in data.get(key, ()))
        for key in ("diagnostics", "remarks")
    )
    # A node that sends no codes must still be able to veto a mirrored fit.
    known = [MIRRORED, *coded]
    return StageResult(
        message.stage,
        factors_from(message.observations, message.run),
        from_texts(message.advice, *known),
        from_texts(message.warnings, *known),
        drawings_from(message),
        remarks,
        unmodelled_rad=float(data.get("doubt_rad", 0.0)),
    )
