"""`calib check` with no file: every sensor that can be measured, against the robot's own TF."""

from dataclasses import replace

from calib_nodes.diagnostic import has
from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.pipeline.check import Check, check
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.rig_check import check_rig
from calib_nodes.pipeline.rig_job import FOOTPRINT, RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.left_out import IMU_LEFT_OUT
from calib_nodes.recordings.recording import Recording, imus_of, left_out
from calib_nodes.recordings.wheels import WheelPath, wheels_in
from calib_nodes.results.objections import FROM_TF
from calib_nodes.results.robot_tf import ASSUMES_LIDAR
from calib_nodes.solver.calibration import Calibration, Transform

BASE_UNCHECKED = "{} was not checked in {}: that takes a drive with wheel odometry."
LIDAR_UNCHECKED = "{} was not checked: that takes a drive, and a static TF to the main lidar."
ON_REQUEST = "The sensor on {} was not checked: add {} for that."
NO_ODOMETRY = "The wheel odometry was not used, as {}."


def check_tf(
    recording: Recording,
    job: Job,
    settings: Settings,
    odom: str | None = None,
    base_height_m: float | None = None,
) -> Check:
    tree, lidar, notes = FrameTree(recording.tf_tree), recording.lidars[0], list[str]()
    try:
        wheels = wheels_in(recording, odom)
    except InputError as error:
        if odom:
            raise
        wheels, notes = None, [NO_ODOMETRY.format(error)]
    imus = imus_of(recording)
    sensors = [
        name
        for name in (*recording.lidars, *recording.cameras, *imus)
        if tree.connects(lidar, name)
    ]
    base = _base(tree, lidar, wheels)
    is_whole = recording.is_drive and (job.sought == "trihedron" or bool(job.targets))
    if is_whole and (base or len(set(sensors) - set(recording.cameras)) > 1):
        root = base or lidar
        rows = tuple(
            Transform(root, name, tree.lookup(root, name), measured_against=lidar)
            for name in sensors
            if name != root
        )
        # TF is a guess that the data may refute. Only a base with no odometry must be named.
        initial = Calibration("partial", (), rows[:1]) if base and not wheels else None
        stated = Calibration.of("partial", [FROM_TF], rows).in_tree(tuple(recording.tf_tree))
        rig_job = RigJob(initial, base_height_m)
        found = check_rig(recording, wheels, stated, settings, rig_job, job.printed)
    else:
        found = check(recording, None, job, settings)
        notes += map(LIDAR_UNCHECKED.format, [*recording.lidars[1:], *imus])
        if (root := tree.root(lidar)) not in sensors:
            notes.append(BASE_UNCHECKED.format(lidar, root))
    is_placed = any(
        each.saved.target == base and each.judgement.answer == "holds" for each in found.lidars
    )
    if not is_placed and any(each.judgement.answer == "off" for each in found.cameras):
        notes.append(ASSUMES_LIDAR.format(lidar))
    for note in left_out(recording):
        flag = "--imu" if has([note], IMU_LEFT_OUT) else "--scan"
        notes.append(ON_REQUEST.format(note.values[0], flag))
    return replace(found, notes=(*found.notes, *notes, FROM_TF.text))


def _base(tree: FrameTree, lidar: str, wheels: WheelPath | None) -> str | None:
    """A frame that is known to be level. `base_link` need not be: a hand-held rig has one too."""
    footprints = [name for name in tree.frames if name.endswith(FOOTPRINT)]
    frames = [wheels.frame] if wheels else footprints
    return next((name for name in frames if tree.connects(name, lidar)), None)
