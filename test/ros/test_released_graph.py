"""Each node still has the topics, services and parameters with which it was released."""

import importlib
import importlib.util

import pytest
import rclpy

from benchmarks.launching import DOUBLES

from support.interface import RELEASES, promised


def graph_of(name, release, folder):
    """The node is built but never spun, so it needs no input and opens no window."""
    given = {
        "publisher": f"calibration:={release / 'calibration.yaml'}",
        "solver": f"out:={folder}",
        "rig": f"out:={folder}",
        "board": "target:=board",
        "web": "web_port:=0",
    }.get(name)
    rclpy.init(args=["--ros-args", "-p", given] if given else [])
    try:
        node = importlib.import_module(f"calib_nodes.nodes.{name}").NODE(name)
        if name == "web":
            # Its server listens from the start.
            node.close()
        ends = {"publishes": node.publishers, "takes": node.subscriptions}
        return {
            *(f"{way} {e.topic_name} {e.msg_type.__name__}" for way in ends for e in ends[way]),
            *(f"takes {each.topic}" for each in getattr(node, "inputs", ())),
            *(
                f"serves {s.srv_name} {s.srv_type.__name__}"
                for s in node.services
                if "/" not in s.srv_name
            ),
            *(f"has {p}" for p in node.get_parameters_by_prefix("") if "." not in p),
        }
    finally:
        rclpy.shutdown()


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r in RELEASES for name in promised(r, "graph.yaml")]
)
def test_no_topic_service_or_parameter_has_gone(listener, monkeypatch, tmp_path, release, name):
    if importlib.util.find_spec("message_filters") is None:
        monkeypatch.syspath_prepend(DOUBLES)
    assert set(promised(release, "graph.yaml")[name]) - graph_of(name, release, tmp_path) == set()
