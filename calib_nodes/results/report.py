"""report.html: one file that needs no network. Whatever a user named is escaped on its way in."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib.resources import files

import numpy as np

from calib_nodes import __version__
from calib_nodes.arrays import Array
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.results import joints, messages
from calib_nodes.results.charts import chart
from calib_nodes.results.lens_messages import refinement_in_words
from calib_nodes.results.pictures import Shown, choose, encoded, fitted, views_by_camera
from calib_nodes.results.rig_pictures import rig_pictures
from calib_nodes.results.rig_rows import camera_rows, is_rig
from calib_nodes.results.robot_tf import compare_with_tf
from calib_nodes.results.uncertainty_map import draw_uncertainty
from calib_nodes.solver.calibration import Calibration, Outcome

MAX_CLOSE_UPS = 40
PICTURE_WIDTH_PX = 960
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
LEGEND = (
    "Dots are lidar points, red near and blue far: their edges should fall on the picture's. "
    "Green lines were measured in the image, magenta ones in the cloud. Grey ones were not used."
)
MAP_NOTE = (
    "Under refined.yaml: 1σ of where a lidar's point {:.1f} m away is drawn, from the mounting "
    "and the lens together."
)


def report_html(outcome: Outcome) -> str:
    calibration = outcome.calibration
    sections = [
        _opening(calibration),
        *_rig(outcome),
        *_uncertainty(calibration),
        *_refinement(outcome),
        *_pictures(outcome),
        *_plots_and_tables(outcome.evidence),
        _tag("h2", "What to do to improve it"),
        _list([*filter(None, [calibration.next_step]), *calibration.reasons]),
        *_use(calibration),
        _tag("h2", "What made this result"),
        _list(
            [
                f"lidar_camera_calib {__version__}",
                *(f"{k}: {v}" for k, v in calibration.inputs.items()),
            ]
        ),
    ]
    return _page(f"Calibration: {calibration.verdict}", sections)


def check_html(answer: str, sentences: Sequence[str], outcome: Outcome) -> str:
    """`outcome` holds the saved calibration, over the views on which it was checked."""
    look = {"holds": "good", "off": "failed"}.get(answer, "partial")
    opening = f'<header class="{look}">{_tag("h1", f"Check: {answer}")}{_list(sentences)}</header>'
    sections = [opening, *_plots_and_tables(outcome.evidence), *_pictures(outcome, before=False)]
    return _page(f"Check: {answer}", sections)


def _page(title: str, sections: Sequence[str]) -> str:
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', title)}\n<style>\n{style}</style>\n"
        "</head><body>\n" + "\n".join(sections) + "\n</body></html>\n"
    )


def _opening(calibration: Calibration) -> str:
    parts = [
        _tag("h1", f"Verdict: {calibration.verdict}"),
        _tag("p", messages.verdict_in_words(calibration)),
        *(_tag("p", line) for line in messages.overview_in_words(calibration)),
        _list(calibration.reasons[:3]),
    ]
    for row in calibration.transforms:
        parts += [_tag("h3", f"{row.target} from {row.source}")]
        parts += [_tag("p", " ".join(messages.transform_in_words(row)))]
    return f'<header class="{calibration.verdict}">{"".join(parts)}</header>'


def _rig(outcome: Outcome) -> Iterator[str]:
    if is_rig(outcome.calibration):
        yield _tag("h2", "The rig")
        yield _grid("wide", (_figure(*each) for each in rig_pictures(outcome)))
        if changes := outcome.calibration.urdf_changes:
            yield _tag("pre", "\n".join(changes))


def _uncertainty(calibration: Calibration) -> Iterator[str]:
    if not calibration.transforms:
        return
    refined = calibration.refined.transforms if calibration.refined else ()
    rows = [
        (f"{row.target} from {row.source}{suffix}", *messages.sigmas_in_words(row).values())
        for some, suffix in ((calibration.transforms, ""), (refined, ", refined"))
        for row in some
    ]
    header = ("", *messages.sigmas_in_words(calibration.transforms[0]))
    note = "1σ about and along the first frame's axes. The true error should lie within three."
    yield _tag("h2", "How far to trust it")
    yield _table(Table("", header, tuple(rows), note))


def _refinement(outcome: Outcome) -> Iterator[str]:
    calibration, views = outcome.calibration, views_by_camera(outcome)
    refined = (
        {row.target: row for row in camera_rows(calibration.refined)} if calibration.refined else {}
    )
    for given in calibration.transforms:
        if sentences := refinement_in_words(calibration, given):
            what = "The lens, the shutter and the ranges" if given.intrinsics else "The ranges"
            yield _tag("h2", f"{what}: {given.camera}") + _list(sentences)
        row = refined.get(given.camera)
        if row and row.projection and row.refined_lens and row.target in views:
            (shown,) = choose(views[row.target], 1)
            image = replace(shown.view.image, intrinsics=row.refined_lens)
            shown = Shown(replace(shown.view, image=image), shown.marks, row)
            sigmas = draw_uncertainty(row.projection, image.pixels.bgr())
            figures = [
                _figure(sigmas, MAP_NOTE.format(row.projection.range_m)),
                _overlay(shown, ", under refined.yaml"),
            ]
            yield _grid("wide", figures)


def _pictures(outcome: Outcome, before: bool = True) -> Iterator[str]:
    for camera, views in views_by_camera(outcome).items():
        yield _tag("h2", f"Overlays, {camera}")
        yield _tag("p", LEGEND, "note")
        yield _grid(
            "wide", (figure for shown in choose(views, 3) for figure in _overlays(shown, before))
        )
        close_ups = [(shown, mark) for shown in views for mark in shown.marks]
        close_ups.sort(key=lambda pair: not pair[1].used)
        figures = []
        for shown, mark in close_ups[:MAX_CLOSE_UPS]:
            if (picture := shown.close_up(mark)) is not None:
                fit = "" if mark.residual_px is None else f", {mark.residual_px:.2f} px"
                caption = f"{mark.view}, {mark.label}{fit}{'' if mark.used else ', not used'}"
                figures.append(_figure(picture, caption))
        if figures:
            yield _tag("h3", "Each detection") + _grid("narrow", figures)


def _overlays(shown: Shown, before: bool) -> Iterator[str]:
    if shown.row is None or not before:
        yield _overlay(shown)
        return
    name, T_before = shown.row.start
    yield _overlay(shown, f", before: {name}", T_before)
    yield _overlay(shown, ", after")


def _overlay(shown: Shown, remark: str = "", T_camera_lidar: Array | None = None) -> str:
    return _figure(shown.overlay(PICTURE_WIDTH_PX, T_camera_lidar), shown.view.name + remark)


def _plots_and_tables(evidence: Evidence) -> Iterator[str]:
    if evidence.plots or evidence.tables:
        yield _tag("h2", "What the data showed")
    yield _grid(
        "wide",
        (
            f"<figure>{_tag('h3', plot.title)}{chart(plot)}{_tag('figcaption', plot.note)}</figure>"
            for plot in evidence.plots
        ),
    )
    yield from map(_table, evidence.tables)


def _use(calibration: Calibration) -> Iterator[str]:
    on_tf = joints.attachments(calibration), compare_with_tf(calibration)
    for row, attachment, comparison in zip(calibration.transforms, *on_tf, strict=True):
        joint = comparison.correction if attachment.corrected else attachment.published
        matrix = "\n".join(" ".join(f"{v:10.6f}" for v in line) for line in row.T_target_source)
        yield _tag("h2", f"Using it: {row.target} from {row.source}")
        yield _tag("p", f"{messages.undetermined_in_words(row)} {attachment.explanation}")
        yield _tag("p", f"This matrix maps points from {row.source} into {row.target}, in metres:")
        yield _tag("pre", matrix)
        yield _tag("p", "As a static TF, which is the child frame's pose in the parent frame:")
        yield _tag("pre", joints.publisher_command(attachment.published))
        if comparison.sentence:
            yield _tag("p", comparison.sentence)
        if joint is not None and calibration.verdict == "good":
            yield _tag("p", "In a URDF, with radians about the fixed axes x, y, z in that order:")
            yield _tag("pre", joints.urdf_joint(joint))


def _tag(name: str, text: str, kind: str = "") -> str:
    clean = html.escape("\n".join(joints.printable(line) for line in text.split("\n")))
    return f'<{name} class="{kind}">{clean}</{name}>' if kind else f"<{name}>{clean}</{name}>"


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(_tag('li', item) for item in items)}</ul>" if items else ""


def _table(table: Table) -> str:
    lines = ["".join(_tag("th", name) for name in table.header)]
    lines += [
        "".join(_tag("td", cell, cell if cell == messages.UNDETERMINED else "") for cell in row)
        for row in table.rows
    ]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    title = _tag("h3", table.title) if table.title else ""
    return f"{title}<table>{body}</table>{_tag('p', table.note, 'note')}"


def _grid(kind: str, cells: Iterable[str]) -> str:
    return f'<div class="{kind}">{"".join(cells)}</div>'


def _figure(bgr: Array, caption: str) -> str:
    content = base64.b64encode(encoded(fitted(np.asarray(bgr), PICTURE_WIDTH_PX), ".jpg")).decode()
    image = f'<img alt="" src="data:image/jpeg;base64,{content}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"
