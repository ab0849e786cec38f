"""Draws the manual's pictures from the simulator: `python docs/pictures.py`. It needs chromium."""

import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from calib_nodes import Settings, calibrate, save
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import perturb
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.results.overlay import overlaid
from calib_nodes.results.rig_pictures import rig_pictures
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.simulation.drives import STEP_S, make_drive
from calib_nodes.simulation.flaws import ORDINARY
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.robot import simulate_robot
from calib_nodes.simulation.room import ROOM_CORNER, ROOM_SIZE, furnished_room

PX_PER_M, MARGIN_PX = 60, 12
PATH_BGR, BOX_BGR, FURNITURE_BGR = (170, 90, 20), (90, 140, 190), (190, 190, 190)


def matched_boxes(standing: bool) -> Array:
    rig, stage = make_rig(3, width=960), TrihedronStage("camera", TrihedronSettings())
    views = simulate(3, "stops", rig, furnished_room(3, printed=True, standing=standing)).views(
        sweeps=8
    )
    for view in views:
        stage.add_view(view)
    result, view = stage.result(Belief(Estimate.around(rig.T_camera_lidar(), 1.0, 0.3))), views[0]
    marks = [mark for mark in result.evidence.marks if mark.view == view.name and mark.used]
    return overlaid(view.image, view.scan.points, marks, result.estimate.T_target_source, 960)


def drive_from_above() -> Array:
    def pixels(places: Array) -> Array:
        flat = (places[..., :2] - ROOM_CORNER[:2]) * [1, -1] + [0, ROOM_SIZE[1]]
        return np.rint(flat * PX_PER_M + MARGIN_PX).astype(np.int32)

    room, drive = furnished_room(3, standing=True), make_drive()
    width, height = np.multiply(ROOM_SIZE[:2], PX_PER_M).astype(int) + 2 * MARGIN_PX
    canvas = np.full((height, width, 3), 255, np.uint8)
    for solids, colour in ((room.furniture, FURNITURE_BGR), (room.targets, BOX_BGR)):
        for solid in solids:
            cv2.fillConvexPoly(canvas, cv2.convexHull(pixels(solid.vertices)), colour, cv2.LINE_AA)
    cv2.polylines(canvas, [cv2.convexHull(pixels(room.room.vertices))], True, (90, 90, 90), 3)
    cv2.polylines(canvas, [pixels(drive.path[::20])], False, PATH_BGR, 2, cv2.LINE_AA)
    stops = [drive.path[round(begin_s / STEP_S)] for begin_s, _ in drive.stops_s]
    for label, place in zip(("start", "1", "2", "3"), (drive.path[0], *stops), strict=True):
        u, v = pixels(place).tolist()
        cv2.circle(canvas, (u, v), 5, PATH_BGR, -1, cv2.LINE_AA)
        cv2.putText(canvas, label, (u - 5, v - 12), 0, 0.55, (0, 0, 0), 1, cv2.LINE_AA)
    return canvas


def good_and_bad_overlay() -> Array:
    recording = simulate(3, "stops", make_rig(3, Lidar(32, 1800), width=960))
    view, T = recording.views()[0], recording.rig.T_camera_lidar()
    wrong = perturb(T, np.radians([0, 1.5, 0, 0, 0, 0]))
    both = [overlaid(view.image, view.scan.points, (), each, 960) for each in (T, wrong)]
    return np.hstack([picture[230:500, 250:720] for picture in both])


def rig_and_report() -> tuple[Array, Array]:
    robot = simulate_robot(3, cameras=("front", "left"))
    outcome = calibrate_rig(robot, robot.wheels(), RigJob(base_height_m=0.0), Settings())
    drawn = [picture for picture, _ in rig_pictures(outcome)]
    with tempfile.TemporaryDirectory() as scratch:
        save(calibrate(simulate(3, rig=make_rig(3, flaws=ORDINARY))), Path(scratch))
        options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1150,1400"]
        command = ["chromium", *options, "--screenshot=report.png", "report.html"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        return np.hstack(drawn[1::2]), cv2.imread(str(Path(scratch) / "report.png"))


if __name__ == "__main__":
    folder = Path(__file__).parent
    both = np.hstack([matched_boxes(standing)[120:600] for standing in (True, False)])
    rig, report = rig_and_report()
    pictures = {"boxes": both, "overlays": good_and_bad_overlay(), "rig": rig, "report": report}
    for name, picture in pictures.items():
        cv2.imwrite(str(folder / f"{name}.jpg"), picture, [cv2.IMWRITE_JPEG_QUALITY, 80])
    cv2.imwrite(str(folder / "drive.png"), drive_from_above())
