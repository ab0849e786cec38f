"""An IMU against the body: a start from the two motions, and the fit to a given path."""

STAGE = "imu"
