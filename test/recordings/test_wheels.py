from types import SimpleNamespace as Fields

import numpy as np
import pytest

from calib_nodes.errors import InputError
from calib_nodes.recordings.ins import ODOMETRY
from calib_nodes.recordings.storage import Message, Topic
from calib_nodes.recordings.wheels import WheelLog, wheel_topic


def on_tf(second, parent, child, x):
    return Fields(
        header=Fields(stamp=Fields(sec=second, nanosec=0), frame_id=parent),
        child_frame_id=child,
        transform=Fields(translation=Fields(x=x, y=0, z=0), rotation=Fields(x=0, y=0, z=0, w=1)),
    )


def test_of_all_that_moves_on_tf_only_the_base_in_odom_is_taken():
    log = WheelLog()
    for second in (1, 2, 3):
        joints = [
            ("map", "odom", 7.0),
            ("base_link", "wheel", 8.0),
            ("/r1/odom", "/r1/base_link", second / 2),
        ]
        log.add(Fields(transforms=[on_tf(second, *joint) for joint in joints]), 0)
    path = log.path()
    assert path.frame == "r1/base_link"
    assert np.allclose(path.tracks[0].T_world_sensor[:, 0, 3], [0.5, 1.0, 1.5])


def robot(**children):
    topics = {f"/{name}": Topic(f"/{name}", ODOMETRY, 1) for name in children}
    topics["/tf"] = Topic("/tf", "tf2_msgs/msg/TFMessage", 1)
    return Fields(
        topics=topics, first=lambda t: Message(t, 0, Fields(child_frame_id=children[t[1:]]))
    )


def test_the_wheels_own_odometry_is_told_from_a_filters_and_a_lidars():
    assert (
        wheel_topic(robot(filtered="base_link", wheel_odom="base_link"), None, ()) == "/wheel_odom"
    )
    assert wheel_topic(robot(odom="lidar"), None, ["lidar"]) == "/tf"
    with pytest.raises(InputError, match="choose one with --odom"):
        wheel_topic(robot(one="base_link", other="base_link"), None, ())
