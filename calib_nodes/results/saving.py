"""Writes everything that a run leaves in its folder."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from calib_nodes.results.calibration_file import calibration_text
from calib_nodes.results.camera_info_file import camera_info_names, camera_info_text
from calib_nodes.results.colouring import colour_points, ply_bytes
from calib_nodes.results.folder import (
    CALIBRATION,
    LENS_HEADING,
    REFINED,
    REPORT,
    SUPPORT_MAP,
    Content,
    put_result,
)
from calib_nodes.results.found_lens import draw_support, is_of_lenses
from calib_nodes.results.pictures import FileNames, choose, encoded, views_by_camera
from calib_nodes.results.report import report_html
from calib_nodes.results.rig_pictures import merged_cloud, sensors_of
from calib_nodes.results.rig_rows import is_rig
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.threads import mapped

OVERLAY_WIDTH_PX = 2048


@dataclass(frozen=True)
class Saved:
    path: Path
    content: bytes
    # The folder that the earlier result was moved to, if there was one to keep.
    earlier: Path | None

    def __str__(self) -> str:
        kept = f" The earlier result is in {self.earlier}." if self.earlier else ""
        return f"Saved {self.path}, with report.html beside it.{kept}"


def save(outcome: Outcome, out_dir: Path, replacing: Saved | None = None) -> Saved:
    """The folder's earlier result is kept, unless it is still the save given as `replacing`."""
    outcome = replace(outcome, calibration=replace(outcome.calibration, folder=out_dir))
    content = calibration_text(outcome.calibration).encode()
    with ThreadPoolExecutor(1) as beside:
        report, drawn = beside.submit(report_html, outcome), list(pictures(outcome))
    files: list[tuple[str, Content]] = [
        (CALIBRATION, content),
        *_refined_files(outcome.calibration),
        *_lens_files(outcome.calibration),
        (REPORT, report.result().encode()),
        *drawn,
        *outcome.files.items(),
    ]
    earlier = put_result(out_dir, files, replacing.content if replacing else None)
    return Saved(out_dir / CALIBRATION, content, earlier)


def _refined_files(calibration: Calibration) -> Iterator[tuple[str, bytes]]:
    if calibration.refined is None:
        return
    refined = replace(calibration.refined, inputs=calibration.inputs, settings=calibration.settings)
    refined = refined.identified(calibration.name, calibration.recorded_at, calibration.fingerprint)
    yield REFINED, calibration_text(refined).encode()
    names = camera_info_names(refined)
    for row in refined.transforms:
        if row.refined_lens is not None:
            yield names[row.camera], camera_info_text(row.camera, row.refined_lens).encode()


def _lens_files(calibration: Calibration) -> Iterator[tuple[str, bytes]]:
    names = camera_info_names(calibration)
    for found in calibration.lenses:
        name = names[found.camera]
        stem = name.removeprefix("camera_info_").removesuffix(".yaml")
        yield f"{SUPPORT_MAP}{stem}.png", encoded(draw_support(found), ".png")
        if is_of_lenses(calibration):
            text = camera_info_text(found.camera, found.lens, found.rectified, LENS_HEADING)
            yield name, text.encode()


def pictures(outcome: Outcome) -> Iterator[tuple[str, bytes]]:
    names = FileNames()
    if is_rig(outcome.calibration) and len(outcome.evidence.clouds) > 1:
        points, bgr = merged_cloud(sensors_of(outcome))
        yield "coloured_by_lidar.ply", ply_bytes(points, bgr[:, ::-1], "the rig's")
    for views in views_by_camera(outcome).values():
        row = views[0].row
        if row is None:
            continue
        chosen = choose(views)
        overlays = mapped(lambda shown: encoded(shown.overlay(OVERLAY_WIDTH_PX), ".png"), chosen)
        for shown, overlay in zip(chosen, overlays, strict=True):
            yield names.make("overlay", shown, ".png"), overlay
        richest = max(chosen, key=lambda shown: sum(mark.used for mark in shown.marks))
        points, image = richest.view.scan.points, richest.view.image
        seen, rgb = colour_points(image.pixels.bgr(), points, row.T_target_source, image.intrinsics)
        yield names.make("coloured", richest, ".ply"), ply_bytes(points[seen], rgb)
