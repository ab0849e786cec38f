# A picture and a thinned cloud of one stop, for the overlays and the report.

# As in the Findings that it belongs to.
int64 run
# A view with no name only tells the solver the lens. It has no points, unless the lidar is 2D.
string name
sensor_msgs/CompressedImage image
# Of this image: `k` and `d` are to be used as they are, and `r` turns the camera's frame into it.
sensor_msgs/CameraInfo lens
sensor_msgs/PointCloud2 points
