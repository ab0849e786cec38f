"""The layout, the public names, and the docs that derive from the code."""

import ast
from pathlib import Path

import pytest

import calib_nodes
from calib_nodes.config import described, load_config
from calib_nodes.pipeline.settings import Settings

ROOT = Path(__file__).parents[1]
PACKAGE = Path(calib_nodes.__file__).parent
LAYERS = [
    *("text", "geometry", "sensors", "recordings", "estimation", "rig", "odometry"),
    *(
        "features",
        "model",
        "factors",
        "validation",
        "adjustment",
        "methods",
        "solver",
        "results",
        "pipeline",
    ),
    *("page", "simulation", "nodes", "cli"),
]
ROS = ("rclpy", "message_filters", "sensor_msgs", "std_msgs", "tf2_msgs", "lidar_camera_calib")


def imports(layer):
    for file in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                yield getattr(node, "module", None) or node.names[0].name


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_the_way_that_data_flows(layer):
    later = tuple(f"calib_nodes.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    barred = later + ROS * (layer != "nodes")
    assert [name for name in imports(layer) if name.startswith(barred)] == []


def test_every_folder_is_a_layer():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_the_public_names_resolve_and_are_documented():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    for name in calib_nodes.__all__:
        assert getattr(calib_nodes, name).__name__ == name and f"`{name}" in page


def test_the_docs_list_every_setting_as_declared():
    page = (ROOT / "docs/settings.md").read_text("utf-8")
    rows = [f"| `{name}` | {value} | {meaning} |" for name, value, meaning in described(Settings())]
    assert [line for line in page.splitlines() if line.startswith("| `")] == rows


def test_the_profiles_are_settings_and_the_versions_agree():
    assert load_config(ROOT / "config/jetson.yaml", Settings()).odometry.features == 120
    assert load_config(ROOT / "config/desktop.yaml", Settings()).odometry == Settings().odometry
    assert f"<version>{calib_nodes.__version__}<" in (ROOT / "package.xml").read_text()
