"""The messages about an IMU's data, and about the motion that it needs."""

from dataclasses import replace

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.validation import timing

TOO_FEW = Diagnostic(
    "imu_too_few",
    "The IMU gave only {} usable readings: record its raw topic for the whole of the motion.",
)
NO_PATH = Diagnostic(
    "imu_no_path",
    "There is no stretch of motion to compare the IMU with: move and turn the rig for 20 s or "
    "more.",
)
NO_MATCH = Diagnostic(
    "imu_no_match",
    "The IMU's rates of turn match the path's at no time offset. Either the rate hardly changed, "
    "or the two are not of one rigid body and one recording: turn both ways, with pauses.",
)
IN_G = Diagnostic("imu_in_g", "The IMU's accelerations are in {}, and were converted to m/s².")
IN_DEGREES = Diagnostic(
    "imu_in_degrees", "The IMU's rates are in °/s, and were converted to rad/s."
)
RATE_UNIT = Diagnostic(
    "imu_rate_unit",
    "The IMU's rates are {:.3g} times the path's, which is neither rad/s nor °/s: check the "
    "range that its driver assumes.",
)
NO_GRAVITY = Diagnostic(
    "imu_no_gravity",
    "The IMU's accelerations have a median magnitude of {:.3g}, which is not gravity in any known "
    "unit, so only its gyro was used. Record the raw accelerations, with gravity in them.",
)
NO_FORCES = Diagnostic(
    "imu_no_accelerations", "The IMU gives no accelerations, so only its gyro was used."
)
BURSTS = Diagnostic(
    "imu_bursts",
    "The IMU's stamps come in bursts of about {:.0f}, so its readings were spread evenly. The time "
    "offset is for the last of each burst: have the driver stamp each reading.",
)
SATURATED = Diagnostic(
    "imu_saturated",
    "The {} was at the end of its range in {} readings, which were left out: move more gently, or "
    "set a wider range.",
)
LEFT_HANDED = Diagnostic(
    "imu_left_handed",
    "The IMU's axes are left-handed, so no rotation fits: have its driver negate one axis, of both "
    "the gyro and the accelerometer.",
)
OPPOSED = Diagnostic(
    "imu_signs_opposed",
    "The IMU fits only with its {} negated, so no transform was made. In ROS, rates follow the "
    "right-hand rule, and an accelerometer at rest reads +9.8 m/s² upward.",
)
UPSIDE_DOWN = Diagnostic(
    "imu_upside_down",
    "According to the IMU, {} is upside down. If it is, confirm that with the IMU's rough pose, "
    "or tilt the rig. If not, the driver negates the accelerations, and the rotation is half a "
    "turn off.",
)
UNUSED = Diagnostic(
    "imu_unused",
    "The lidar saw too few flat surfaces while the IMU was recorded: move among walls and "
    "furniture.",
)
ONE_AXIS = Diagnostic(
    "imu_one_axis",
    "The rig turned about one axis only, which hardly shows the IMU's offset along it: tilt the "
    "rig by hand, or drive over a ramp or a kerb.",
)
MORE_MOTION = Diagnostic(
    "imu_more_motion", "Turn the rig briskly about each of its axes, with starts and stops."
)
PATH_SCALE = Diagnostic(
    "path_scale",
    "The path's unit is {:.3g} m by the accelerometer. The transform is in metres.",
)
DRIFTS = replace(
    timing.DRIFTS,
    text="The IMU's clock drifts by {:+.0f} ppm, or {:.0f} ms a minute. The time offset is that of "
    "the recording's middle: keep the clocks in step, as with PTP.",
)
CARRIED = Diagnostic(
    "imu_carried_path",
    "The odometry of {} slid or was lost for {:.1f} s, as in front of a bare wall. The IMU carried "
    "the path there.",
)
OPEN_TURN = Diagnostic(
    "imu_turn_open",
    "The rig turned about one axis, and no acceleration shows how the IMU is turned about it: "
    "move with starts and stops as well, tilt the rig, or give the IMU's rough pose.",
)
