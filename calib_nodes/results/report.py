"""report.html: one file that needs no network. Whatever a user named is escaped on its way in."""

import base64
import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.resources import files

import numpy as np

from calib_nodes import __version__
from calib_nodes.arrays import Array
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.results import found_lens, joints, messages, usage
from calib_nodes.results.advice import advice_in_words
from calib_nodes.results.charts import chart
from calib_nodes.results.folder import CALIBRATION, REFINED
from calib_nodes.results.lens_messages import refinement_in_words
from calib_nodes.results.pictures import Shown, choose, encoded, fitted, views_by_camera
from calib_nodes.results.rig_pictures import rig_pictures
from calib_nodes.results.rig_rows import camera_rows, is_rig
from calib_nodes.results.uncertainty_map import draw_uncertainty
from calib_nodes.solver.calibration import Calibration, Outcome, Transform

MAX_CLOSE_UPS = 40
PICTURE_WIDTH_PX = 960
# A cell that is no longer than this, such as a number with its unit, stays on one line.
SHORT_CELL = 14
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
LEGEND = (
    "Dots are lidar points, coloured from red (near) to blue (far). Their colour should change "
    "exactly at the outlines of objects. Green lines were measured in the image, and magenta "
    "lines in the cloud. Grey lines were not used."
)
MAP_NOTE = (
    "1σ of the projected position of a lidar point {:.1f} m away, with refined.yaml. It includes "
    "the uncertainty of both the mounting and the lens."
)


def report_html(outcome: Outcome) -> str:
    calibration = outcome.calibration
    used = usage.recommended(calibration)
    made_by = [f"lidar_camera_calib {__version__}"]
    made_by += [f"{name}: {value}" for name, value in calibration.inputs.items()]
    title = f"Verdict: {calibration.verdict}"
    if found_lens.is_of_lenses(calibration):
        sections = {
            "Using it": [_steps(found_lens.install_steps(calibration))],
            "The lenses": [*_found_lenses(calibration)],
            "Camera to camera": [
                _list(found_lens.pair_in_words(r)) for r in calibration.transforms
            ],
            "Version and arguments": [_list(made_by)],
        }
        opening = _header(calibration.verdict, title, calibration, [_list(calibration.reasons)])
        return _page(title, calibration, opening, sections)
    sections = {
        "Using it": [*_use(calibration, used)],
        "How far to trust it": [*_trust(calibration, used)],
        "The rig": [*_rig(outcome)],
        "Overlays": [*_pictures(outcome, used)],
        "The lenses": [*_found_lenses(calibration)],
        "The sensors": [*_refinement(outcome)],
        "What the data showed": [*_plots_and_tables(outcome.evidence)],
        "Version and arguments": [_list(made_by)],
    }
    return _page(title, calibration, _opening(title, calibration, used), sections)


def check_html(answer: str, sentences: Sequence[str], outcome: Outcome) -> str:
    """`outcome` holds the saved calibration, over the views on which it was checked."""
    look, title = {"holds": "good", "off": "failed"}.get(answer, "partial"), f"Check: {answer}"
    opening = _header(look, title, outcome.calibration, [_list(sentences)])
    sections = {
        "What the data showed": [*_plots_and_tables(outcome.evidence)],
        "Overlays": [*_pictures(outcome, outcome.calibration, before=False)],
    }
    return _page(title, outcome.calibration, opening, sections)


def _page(
    title: str, calibration: Calibration, opening: str, sections: Mapping[str, Sequence[str]]
) -> str:
    anchors = {name: name.lower().replace(" ", "-") for name, parts in sections.items() if parts}
    links = " ".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items())
    body = [opening, f"<nav>{links}</nav>"]
    for name, anchor in anchors.items():
        body += [f'<h2 id="{anchor}">{name}</h2>', *sections[name]]
    title = " | ".join(filter(None, [calibration.name, title, calibration.recorded_at]))
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_tag('title', title)}\n<style>\n{style}</style>\n"
        "</head><body>\n" + "\n".join(body) + "\n</body></html>\n"
    )


def _header(look: str, title: str, calibration: Calibration, parts: Sequence[str]) -> str:
    identity = "".join(_tag("span", part) for part in messages.identity_in_words(calibration))
    named = f'<p class="note identity">{identity}</p>' * bool(identity)
    return f'<header class="{look}">{_tag("h1", title)}{named}{"".join(parts)}</header>'


def _opening(title: str, calibration: Calibration, used: Calibration) -> str:
    lines = [messages.verdict_in_words(calibration, used), *usage.headline(calibration)]
    if len(used.transforms) == 1:
        # Where the sensor is, which anyone can check with a tape.
        lines += messages.transform_in_words(used.transforms[0])[:1]
    parts = [*(_tag("p", line) for line in lines), _list(advice_in_words(calibration, used))]
    return _header(calibration.verdict, title, calibration, parts)


def _use(calibration: Calibration, used: Calibration) -> Iterator[str]:
    if not used.transforms:
        return
    yield _steps(usage.steps(calibration))
    yield _folded("As a matrix, a command or a joint", _other_forms(used))
    if others := usage.steps_without_the_lens(calibration):
        yield _folded(others[0].text, _steps(others[1:]) + _other_forms(calibration))


def _other_forms(calibration: Calibration) -> str:
    steps = []
    for row, attachment in zip(
        calibration.transforms, joints.attachments(calibration), strict=True
    ):
        matrix = "\n".join(" ".join(f"{v:9.6f}" for v in line) for line in row.T_target_source)
        steps += [
            usage.Step(f"This maps points from {row.source} into {row.target}, in metres:", matrix),
            usage.Step("As a static TF:", joints.publisher_command(attachment.published)),
        ]
        if calibration.is_usable and not attachment.corrected:
            text = "In a URDF, with radians about the fixed axes x, y, z in that order:"
            steps.append(usage.Step(text, joints.urdf_joint(attachment.published)))
    return _steps(steps)


def _steps(steps: Sequence[usage.Step]) -> str:
    return "".join(_tag("p", s.text) + _tag("pre", s.paste) * bool(s.paste) for s in steps)


def _trust(calibration: Calibration, used: Calibration) -> Iterator[str]:
    results = {CALIBRATION: calibration, REFINED: calibration.refined}
    for row in used.transforms:
        columns = {
            name: messages.sigmas_in_words(each)
            for name, result in results.items()
            for each in (result.transforms if result else ())
            if (each.target, each.source) == (row.target, row.source)
        }
        rows = tuple(
            (f"{name} ({axis})", *(sigmas[name] for sigmas in columns.values()))
            for axis, name in messages.names_of(row).items()
        )
        note = f"1σ, in the axes of {row.target}. The true error should be within 3σ."
        words = _tag("p", " ".join(messages.transform_in_words(row)))
        yield _tag("h3", f"Transform into {row.target} from {row.source}")
        yield _grid("wide", [f"<div>{_table(Table('', ('', *columns), rows, note))}</div>", words])
    yield from (_tag("p", remark) for remark in calibration.remarks)


def _rig(outcome: Outcome) -> Iterator[str]:
    if is_rig(outcome.calibration):
        yield _grid("wide", (_figure(*each) for each in rig_pictures(outcome)))
        yield from (
            _tag("p", line) for line in messages.wheels_in_words(outcome.calibration.wheels)
        )


def _refinement(outcome: Outcome) -> Iterator[str]:
    calibration, views = outcome.calibration, views_by_camera(outcome)
    refined = _by_camera(calibration.refined)
    for given in calibration.transforms:
        sentences, row = refinement_in_words(calibration, given), refined.get(given.camera)
        parts = [_list(sentences)] * bool(sentences)
        if row and row.projection and row.target in views:
            (shown,) = choose(views[row.target], 1)
            sigmas = draw_uncertainty(row.projection, shown.view.image.pixels.bgr())
            parts.append(_figure(sigmas, MAP_NOTE.format(row.projection.range_m)))
        if parts:
            yield _tag("h3", given.camera) + _grid("wide", parts)


def _found_lenses(calibration: Calibration) -> Iterator[str]:
    for found in calibration.lenses:
        words = _list(found_lens.lens_in_words(found)) + _table(found_lens.models_table(found))
        picture = _figure(found_lens.draw_support(found), found_lens.SUPPORT_NOTE)
        yield _tag("h3", found.camera) + _grid("wide", [f"<div>{words}</div>", picture])


def _by_camera(calibration: Calibration | None) -> dict[str, Transform]:
    return {row.target: row for row in camera_rows(calibration)} if calibration else {}


def _pictures(outcome: Outcome, used: Calibration, before: bool = True) -> Iterator[str]:
    is_refined = used is not outcome.calibration
    for camera, views in views_by_camera(outcome).items():
        chosen = choose(views, 4)
        yield _tag("h3", camera + f", with {REFINED}" * is_refined) + _tag("p", LEGEND, "note")
        row = _by_camera(used).get(camera) if is_refined else None
        yield _grid("wide", (_overlay(_under(row, shown)) for shown in chosen))
        if before and chosen[0].row:
            name, T_before = chosen[0].row.start
            yield _folded(f"Before: {name}", _grid("wide", [_overlay(chosen[0], T_before)]))
        close_ups = [(shown, mark) for shown in views for mark in shown.marks]
        close_ups.sort(key=lambda pair: not pair[1].used)
        figures = []
        for shown, mark in close_ups[:MAX_CLOSE_UPS]:
            if (picture := shown.close_up(mark)) is not None:
                fit = "" if mark.residual_px is None else f", {mark.residual_px:.2f} px"
                caption = f"{mark.view}, {mark.label}{fit}{'' if mark.used else ', not used'}"
                figures.append(_figure(picture, caption))
        if figures:
            yield _folded("Each detection", _grid("narrow", figures))


def _under(refined: Transform | None, shown: Shown) -> Shown:
    if refined is None or refined.refined_lens is None:
        return shown
    image = replace(shown.view.image, intrinsics=refined.refined_lens)
    return Shown(replace(shown.view, image=image), shown.marks, refined)


def _overlay(shown: Shown, T_camera_lidar: Array | None = None) -> str:
    return _figure(shown.overlay(PICTURE_WIDTH_PX, T_camera_lidar), shown.view.name)


def _plots_and_tables(evidence: Evidence) -> Iterator[str]:
    figures = [
        f"<figure>{_tag('h3', plot.title)}{chart(plot)}{_tag('figcaption', plot.note)}</figure>"
        for plot in evidence.plots
    ]
    if figures:
        yield _grid("wide", figures)
    yield from map(_table, evidence.tables)


def _tag(name: str, text: str, kind: str = "") -> str:
    clean = html.escape("\n".join(joints.printable(line) for line in text.split("\n")))
    return f'<{name} class="{kind}">{clean}</{name}>' if kind else f"<{name}>{clean}</{name}>"


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(_tag('li', item) for item in items)}</ul>" if items else ""


def _folded(title: str, content: str) -> str:
    return f"<details>{_tag('summary', title)}{content}</details>"


def _table(table: Table) -> str:
    def cell(text: str) -> str:
        kind = "short" * (len(text) <= SHORT_CELL)
        return _tag("td", text, text if text == messages.UNDETERMINED else kind)

    lines = ["".join(_tag("th", name) for name in table.header)]
    lines += ["".join(map(cell, row)) for row in table.rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    title = _tag("h3", table.title) if table.title else ""
    return f'{title}<div class="table"><table>{body}</table></div>{_tag("p", table.note, "note")}'


def _grid(kind: str, cells: Iterable[str]) -> str:
    return f'<div class="{kind}">{"".join(cells)}</div>'


def _figure(bgr: Array, caption: str) -> str:
    content = base64.b64encode(encoded(fitted(np.asarray(bgr), PICTURE_WIDTH_PX), ".jpg")).decode()
    image = f'<img alt="" src="data:image/jpeg;base64,{content}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"
