# The overlay, small enough for a phone.

sensor_msgs/CompressedImage image
# The cloud from above, as a JPEG. Empty once there is an estimate.
uint8[] plan
# The stop at which the robot still stands, if any.
string stop
