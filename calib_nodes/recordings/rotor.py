"""A rotor's angle over time, from a JointState topic or a stated speed, as a path about z."""

import numpy as np

JOINT_STATE = "sensor_msgs/msg/JointState"
# A joint that moves less than this is not the rotor.
MIN_TRAVEL_RAD = np.radians(5)
