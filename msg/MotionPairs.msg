# The drive cut into windows, each of which both sensors saw. The arrays have one entry a window.

# On the camera's clock.
builtin_interfaces/Time[] stamps
# True: the vectors are rotation axes. False: they are directions of travel.
bool[] turning
# Unit vectors, each in its own sensor's frame.
geometry_msgs/Vector3[] lidar
geometry_msgs/Vector3[] camera
float64[] weights
# False for those dropped as outliers.
bool[] kept
