"""For each stereo pair of a result: its disparity cloud merged with the lidar's, and their gap."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from calib_nodes.geometry.poses import invert
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.lens.disparity import StereoCloud, stereo_cloud
from calib_nodes.pipeline.stereo import stereo_transforms
from calib_nodes.results.colouring import ply_bytes
from calib_nodes.results.pictures import FileNames, Shown, choose, views_by_camera
from calib_nodes.results.rig_rows import camera_rows
from calib_nodes.sensors.frames import Image, View
from calib_nodes.solver.calibration import Outcome, Transform

MAX_VIEWS, MAX_LIDAR_POINTS, LIDAR_RGB = 3, 200_000, (255, 0, 255)
# On the move, the two exposures must be this close.
SAME_INSTANT_NS = 2_000_000
APART = (
    "The disparity cloud of {} and {} lies a median of {:.0f} mm from the lidar's, along the rays, "
    "at {:.1f} m. That is {:.2f} px of disparity, and the bias is {:+.2f} px. Both are in {}."
)
HEADER = ("view", "points", "range (m)", "apart (mm)", "bias (mm)", "apart (px)", "bias (px)")
NOTE = (
    "Medians over the lidar's points that both cameras see, with the pair's geometry from {}. Bias "
    "is the pair's value minus the lidar's. In the merged cloud, the lidar's points are magenta."
)


def with_stereo_clouds(outcome: Outcome) -> Outcome:
    calibration, views, names = outcome.calibration, views_by_camera(outcome), FileNames()
    given = {row.target: row for row in camera_rows(calibration) if row.intrinsics}
    refined = {row.target: row for row in camera_rows(calibration.refined or calibration)}
    stated = stereo_transforms({c: row.intrinsics for c, row in given.items() if row.intrinsics})
    for a, b in combinations((camera for camera in given if camera in views), 2):
        # CameraInfo's stereo extrinsic is valid with its own lenses. Without one, derive the
        # extrinsic from the two refined mountings.
        rows = given if (b, a) in stated else refined
        T_a = rows[a].T_target_source
        T_b_a = stated.get((b, a), rows[b].T_target_source @ invert(T_a))
        if (b, a) not in stated and (rows[a].undetermined or rows[b].undetermined):
            continue
        partners, clouds = dict(_together(views[a], views[b])), dict[Shown, StereoCloud]()
        for shown in choose(list(partners), MAX_VIEWS):
            images = _image(shown.view, rows[a]), _image(partners[shown], rows[b])
            points = shown.view.scan.sampled(MAX_LIDAR_POINTS).points
            if (cloud := stereo_cloud(images, T_b_a, T_a, points)) is not None:
                clouds[shown] = cloud
        if clouds:
            source = "CameraInfo" if (b, a) in stated else "the two mountings"
            outcome = _with_pair(outcome, (a, b), clouds, source, names)
    return outcome


def _with_pair(
    outcome: Outcome,
    cameras: tuple[str, str],
    clouds: dict[Shown, StereoCloud],
    source: str,
    names: FileNames,
) -> Outcome:
    shown = max(clouds, key=lambda each: len(clouds[each].gaps_m))
    name, lidar = names.make("coloured_stereo", shown, ".ply"), shown.view.scan.points
    rgb = np.vstack([clouds[shown].rgb, np.tile(LIDAR_RGB, (len(lidar), 1))])
    merged = ply_bytes(np.vstack([clouds[shown].points, lidar]), rgb)
    forms = ("{:.1f}", "{:.0f}", "{:+.0f}", "{:.2f}", "{:+.2f}")
    lines = tuple(
        (each.view.name, str(len(cloud.gaps_m)), *map(str.format, forms, _medians([cloud])))
        for each, cloud in clouds.items()
    )
    title = "Disparity of {} and {} against the lidar".format(*cameras)
    range_m, apart_mm, _, apart_px, bias_px = _medians(list(clouds.values()))
    remark = APART.format(*cameras, apart_mm, range_m, apart_px, bias_px, name)
    return Outcome(
        replace(outcome.calibration, remarks=(*outcome.calibration.remarks, remark)),
        outcome.evidence + Evidence(tables=(Table(title, HEADER, lines, NOTE.format(source)),)),
        {**outcome.files, name: merged},
    )


def _medians(clouds: Sequence[StereoCloud]) -> list[float]:
    ranges_m, mm, px = np.hstack([[c.ranges_m, 1000 * c.gaps_m, c.gaps_px] for c in clouds])
    return [float(np.median(each)) for each in (ranges_m, np.abs(mm), mm, np.abs(px), px)]


def _image(view: View, row: Transform) -> Image:
    return replace(view.image, intrinsics=row.intrinsics or view.image.intrinsics)


def _together(first: Sequence[Shown], second: Sequence[Shown]) -> Iterator[tuple[Shown, View]]:
    for shown in first:
        stamp_ns = shown.view.image.stamp_ns
        for other in (each.view for each in second):
            begin_ns, end_ns = other.span_ns or (other.image.stamp_ns,) * 2
            if begin_ns - SAME_INSTANT_NS <= stamp_ns <= end_ns + SAME_INSTANT_NS:
                yield shown, other
