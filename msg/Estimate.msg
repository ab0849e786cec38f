# A transform and a time offset, with how well they are known.

# Maps points from the source frame (the lidar's) into the target frame (the camera's).
geometry_msgs/Transform target_from_source
# t_source = t_target + time_offset_s
float64 time_offset_s
# 7x7, row by row, over rx ry rz (radians, about the target's axes), tx ty tz (metres) and time.
float64[49] covariance
