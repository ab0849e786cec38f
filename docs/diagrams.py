"""Draws the manual's diagrams of the frames and the nodes: `python docs/diagrams.py`."""

from pathlib import Path

import numpy as np

Place = tuple[float, float]
INK, PALE, AXIS_COLOURS = "#1d232a", "#e8f0f8", ("#c0392b", "#2d8f4e", "#1f6fb2")
BOX_WIDTH, BOX_HEIGHT = 150, 32
NODES = {
    "lidar driver": (90, 70),
    "camera driver": (90, 250),
    "lidar_odometry": (320, 40),
    "camera_odometry": (320, 120),
    "natural_scene": (320, 200),
    "trihedron": (320, 280),
    "motion_calibration": (580, 80),
    "solver": (580, 240),
    "overlay": (830, 160),
    "web": (830, 40),
    "/tf_static, files": (830, 280),
}
TOPICS = (
    *(("lidar driver", node, "") for node in ("lidar_odometry", "natural_scene", "trihedron")),
    *(("camera driver", node, "") for node in ("camera_odometry", "natural_scene", "trihedron")),
    ("lidar_odometry", "motion_calibration", "lidar/odometry"),
    ("camera_odometry", "motion_calibration", "camera/odometry"),
    ("motion_calibration", "solver", "motion/estimate"),
    ("natural_scene", "solver", "observations"),
    ("trihedron", "solver", "observations"),
    ("solver", "overlay", "result"),
    ("overlay", "web", "overlay/preview"),
    ("solver", "/tf_static, files", ""),
)


def svg(width: int, height: int, parts: list[str]) -> str:
    tip = (
        '<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" markerHeight="7" '
        'orient="auto"><path d="M0 0L8 4L0 8z" fill="context-stroke"/></marker>'
    )
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        'font-family="sans-serif" text-anchor="middle">'
    )
    paper = f'<rect width="{width}" height="{height}" fill="white"/>'
    return "\n".join([opening, tip, paper, *parts, "</svg>\n"])


def text(place: Place, words: str, size: int = 14, colour: str = INK) -> str:
    x, y = place
    return f'<text x="{x:.0f}" y="{y + 5:.0f}" font-size="{size}" fill="{colour}">{words}</text>'


def arrow(start: Place, end: Place, colour: str = "#8894a0") -> str:
    path = "M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*start, *end)
    return f'<path d="{path}" stroke="{colour}" stroke-width="1.6" marker-end="url(#tip)"/>'


def node_graph() -> str:
    parts = []
    for publisher, subscriber, topic in TOPICS:
        start, end = np.array([NODES[publisher], NODES[subscriber]], float)
        upright = start[0] == end[0]
        rim = np.sign(end - start) * ([0, BOX_HEIGHT / 2] if upright else [BOX_WIDTH / 2, 0])
        parts.append(arrow(start + rim, end - rim))
        above = -26 if end[1] > start[1] or publisher == "solver" else 28
        parts.append(text((start + end) / 2 + ([56, 0] if upright else [0, above]), topic, 12))
    for name, (x, y) in NODES.items():
        corner = f'x="{x - BOX_WIDTH // 2}" y="{y - BOX_HEIGHT // 2}"'
        size = f'width="{BOX_WIDTH}" height="{BOX_HEIGHT}" rx="6"'
        fill = "white" if " " in name else PALE
        parts += [f'<rect {corner} {size} fill="{fill}" stroke="{INK}"/>', text((x, y), name)]
    return svg(940, 320, parts)


def frames() -> str:
    ahead, left, up = np.array([[64.0, 0], [30, -26], [0, -62]])
    placed = (
        ("base_link", (110, 250), (ahead, left, up)),
        ("lidar", (200, 110), (ahead, left, up)),
        ("the camera's optical frame", (480, 150), (-left, -up, ahead)),
    )
    parts = [arrow((470, 146), (215, 118)), text((350, 112), "T_camera_lidar")]
    for name, origin, axes in placed:
        for letter, way, colour in zip("xyz", axes, AXIS_COLOURS, strict=True):
            parts += [
                arrow(origin, origin + way, colour),
                text(origin + 1.2 * way, letter, 14, colour),
            ]
        parts.append(text(np.add(origin, (60, -24) if "camera" in name else (0, 20)), name))
    parts.append(text((440, 275), "T_camera_lidar is the lidar's pose as the camera sees it.", 13))
    return svg(680, 300, parts)


if __name__ == "__main__":
    for name, drawing in (("nodes", node_graph()), ("frames", frames())):
        (Path(__file__).parent / f"{name}.svg").write_text(drawing, "utf-8")
