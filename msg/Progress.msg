# What the page and the overlay show, from `solver` or from `monitor`.

# The solver's verdict, or the monitor's answer: holds, off or cannot tell.
string verdict
# As on `guidance`.
string guidance
bool done
Goal[] goals
# One sigma over rx ry rz (degrees) and tx ty tz (metres), those too large to claim included,
# and the limits under which they are claimed. Both are empty while there is no estimate.
float64[] sigmas
float64[] limits
Stop[] stops
# How the result stands to the robot's TF, and where it is saved.
string[] notes
# The corrected URDF joint, once the run is done and the robot's TF needs one.
string joint
