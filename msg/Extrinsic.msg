# One row of calibration.yaml. A number that was not measured is NaN.

string target_frame
string source_frame
# Maps points from the source frame into the target frame.
geometry_msgs/Transform target_from_source
# t_source = t_target + time_offset_s
float64 time_offset_s
# One sigma about, and along, the target frame's x, y and z.
float64[3] sigma_deg
float64[3] sigma_m
# Out of rx ry rz tx ty tz.
string[] undetermined
