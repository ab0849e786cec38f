# All that one stage has found so far. Each message replaces the stage's last.

# The latest value on `session` that the sender knew of. A reset raises it.
int64 session
# Changes when the sender restarts.
int64 run

# motion, trihedron, checkerboard, board or natural.
string stage
string camera_frame
string lidar_frame

# Both are empty until the stage has something that it can vouch for.
Estimate[<=1] estimate
Observation[] observations

# What is missing and what to do about it.
string[] advice
string[] warnings

# For the report: the names of the views (see `views`), and the marks, plots and tables as JSON.
# Its optional key `diagnostics` lists {code, sensor, text} for the advice and the warnings.
# `remarks` lists the same of what the summary says on how the answer was tested.
# `doubt_rad` is an angular error of the answer that the observations do not hold; 0 if absent.
string[] views
string drawings
