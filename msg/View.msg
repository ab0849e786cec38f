# A picture and a thinned cloud of one stop, for the overlays and the report.

# As in the Findings that it belongs to.
int64 run
string name
sensor_msgs/CompressedImage image
sensor_msgs/CameraInfo camera
sensor_msgs/PointCloud2 points
