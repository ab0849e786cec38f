"""An IMU against the body: an initial estimate from both motions, and the fit to a given path."""

STAGE = "imu"
