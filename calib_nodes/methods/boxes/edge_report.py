"""Shows which edges were used at each stop, and why the others were not."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.features.cloud_edges import CARTON_M, CloudEdge, Face, same_edges
from calib_nodes.geometry.poses import transform, unit
from calib_nodes.methods.boxes import diagnostics
from calib_nodes.methods.boxes.edge_factor import NOISE_BY_KIND, EdgeMatch
from calib_nodes.methods.boxes.edge_stage import EdgeResult
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.methods.evidence import Evidence, Mark, Plot, Series, Table
from calib_nodes.rig.keys import POSE

USED, OUTLIER, OUT_OF_VIEW = "used", "at odds with the rest", "out of view"
HEADER = ("view", "object", "range (m)", "edges used", "RMS (px)", "edges left out")
NOTE = "A box is anything whose faces are all under a metre long. The rest is the room."
ROOM = "room"
# Enough distinct edges are as many as six corners have. They come from enough places if they number
# 1.5 times those of the best single view.
ENOUGH_EDGES, ENOUGH_PLACES = 18, 1.5


def outcome(edge: CloudEdge, result: EdgeResult) -> str:
    found = result.outcomes[edge]
    if isinstance(found, EdgeMatch):
        return USED if found in result.fit.offsets_px else OUTLIER
    return found


def objects(scene: Scene, result: EdgeResult) -> dict[str, list[CloudEdge]]:
    """The edges in view, grouped by box with the nearest first, and then those of the room."""
    edges = [edge for edge in scene.edges if outcome(edge, result) != OUT_OF_VIEW]
    edges.sort(key=lambda edge: edge.range_m)
    faces = [set(_own_faces(edge)) for edge in edges]
    joined = np.array([[bool(one & other) for other in faces] for one in faces])
    labels = connected_components(joined)[1] if edges else np.zeros(0, int)
    found: dict[str, list[CloudEdge]] = {}
    room = []
    for label in dict.fromkeys(labels):
        group = [edges[k] for k in np.flatnonzero(labels == label)]
        if all(face.size_m < CARTON_M for edge in group for face in _own_faces(edge)):
            found[f"box {len(found) + 1}"] = group
        else:
            room += group
    return found | ({ROOM: room} if room else {})


def count_used(scene: Scene, result: EdgeResult) -> Counter[str]:
    """The number of edges used on each object."""
    groups = objects(scene, result).items()
    return Counter(name for name, edges in groups for e in edges if outcome(e, result) == USED)


def describe(scene: Scene, result: EdgeResult) -> Diagnostic:
    counts = count_used(scene, result)
    in_room, seen = counts.pop(ROOM, 0), sum(map(len, objects(scene, result).values()))
    boxes = f"{len(counts)} box{'es' * (len(counts) != 1)}"
    return Diagnostic(
        "edges_matched",
        "Matched {} of the cloud's {} edges in the image: {} on {}, and {} in the room.",
    ).filled(counts.total() + in_room, seen, counts.total(), boxes, in_room)


def advise(scenes: Sequence[Scene], result: EdgeResult) -> tuple[Diagnostic, ...]:
    counts = sum((count_used(scene, result) for scene in scenes), Counter[str]())
    repeats = same_edges([match.cloud for match in result.fit.offsets_px]).sum(axis=1)
    distinct = np.sum(1 / repeats)
    most_in_a_view = max(Counter(match.view for match in result.fit.offsets_px).values())
    for applies, diagnostic in (
        (not result.confirmed, diagnostics.LONE_CORNER),
        (set(counts) == {ROOM}, diagnostics.ROOM_ONLY),
        (distinct < ENOUGH_EDGES, diagnostics.FEW_EDGES),
        (distinct < ENOUGH_PLACES * most_in_a_view, diagnostics.ONE_PLACE),
    ):
        if applies:
            return (diagnostic,)
    return ()


def evidence(camera: str, scenes: Sequence[Scene], result: EdgeResult) -> Evidence:
    marks, rows, T = [], [], result.fit.solution.values[POSE]
    offsets_px = {match.cloud: (match, px) for match, px in result.fit.offsets_px.items()}
    for scene in scenes:
        view, left_out = scene.view.name, list[Array]()
        for name, edges in objects(scene, result).items():
            used = [offsets_px[edge] for edge in edges if edge in offsets_px]
            rms_px = float(np.sqrt(np.mean([px**2 for _, px in used]))) if used else None
            if used:
                lidar = tuple(match.cloud.ends for match, _ in used)
                image = tuple(_image_line(match, T) for match, _ in used)
                marks.append(Mark(camera, view, name, lidar, image, rms_px))
            left_out += [edge.ends for edge in edges if edge not in offsets_px]
            why = Counter(outcome(edge, result) for edge in edges if edge not in offsets_px)
            rows.append(
                (
                    view,
                    name,
                    f"{np.median([edge.range_m for edge in edges]):.1f}",
                    _tally(Counter(match.cloud.kind for match, _ in used)),
                    "" if rms_px is None else f"{rms_px:.2f}",
                    _tally(why),
                )
            )
        if left_out:
            marks.append(Mark(camera, view, "other edges", tuple(left_out), used=False))
    table = Table(f"Edges, {camera}", HEADER, tuple(rows), NOTE)
    views = tuple(scene.view for scene in scenes)
    return Evidence(views, tuple(marks), (_plot(camera, result),), (table,))


def _own_faces(edge: CloudEdge) -> tuple[Face, ...]:
    """The edge's faces without the floor, which would connect all objects into one."""
    return edge.faces[:1] if edge.kind == "foot" else edge.faces


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{what}: {count}" for what, count in counts.most_common()) or "none"


def _image_line(match: EdgeMatch, T: Array) -> Array:
    """The pixels of the matched image line, over the measured part of the lidar edge."""
    ends, shares = match.cloud.ends, np.linspace(match.stretch[0], match.stretch[1], 8)
    rays, normal = (
        unit(transform(T, ends[0] + np.outer(shares, ends[1] - ends[0]))),
        match.image.normal,
    )
    return match.lens.project(rays - np.outer(rays @ normal, normal))


def _plot(camera: str, result: EdgeResult) -> Plot:
    series = []
    for kind in NOISE_BY_KIND:
        own = [(m, px) for m, px in result.fit.offsets_px.items() if m.cloud.kind == kind]
        if points := [(match.cloud.range_m, each) for match, px in own for each in px]:
            series.append(Series(kind, np.array(points), "points"))
    label = "lidar edge to image line (px)"
    return Plot(f"Edge residuals, {camera}", "range (m)", label, tuple(series))
