import array

from sensor_msgs.msg import PointCloud2


def create_cloud(header, fields, points):
    step = 4 * len(fields)
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=fields, point_step=step)
    cloud.row_step, cloud.data = step * len(points), array.array("B", points.tobytes())
    return cloud
