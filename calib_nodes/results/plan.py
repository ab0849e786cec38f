"""A cloud from above, for placing the boxes while nothing says where the camera looks."""

import cv2
import numpy as np

from calib_nodes.arrays import Array

SIDE_PX, REACH_M = 420, 5.0
# Boxes are found best between these ranges.
RINGS_M = (1.5, 3.0)
INK_BGR = (190, 180, 170)


def plan_view(points_lidar: Array) -> Array:
    """Along the lidar's z axis, with x up. The lowest points, most often the floor's, are dim."""
    canvas, centre = np.full((SIDE_PX, SIDE_PX, 3), 24, np.uint8), SIDE_PX // 2
    px_per_m = (centre - 2) / REACH_M
    near = points_lidar[(np.abs(points_lidar[:, :2]) < REACH_M).all(axis=1)]
    if len(near):
        near = near[np.argsort(near[:, 2])]
        low, high = np.quantile(near[:, 2], [0.02, 0.98])
        height = np.sqrt(((near[:, 2] - low) / max(high - low, 0.1)).clip(0, 1))
        levels = (10 + 200 * height).astype(np.uint8)[:, None]
        rows, columns = (centre - near[:, :2] * px_per_m).astype(np.intp).T
        colours = cv2.applyColorMap(levels, cv2.COLORMAP_TURBO)[:, 0]
        for down, right in np.ndindex(2, 2):
            canvas[rows + down, columns + right] = colours
    labels = {"x": (centre + 11, centre - 16)}
    for range_m in RINGS_M:
        radius = round(range_m * px_per_m)
        cv2.circle(canvas, (centre, centre), radius, INK_BGR, 1, cv2.LINE_AA)
        labels[f"{range_m:g} m"] = (centre - 16, centre + radius + 16)
    cv2.arrowedLine(canvas, (centre, centre), (centre, centre - 26), INK_BGR, 2, tipLength=0.35)
    for label, place in labels.items():
        cv2.putText(canvas, label, place, cv2.FONT_HERSHEY_SIMPLEX, 0.5, INK_BGR, 1, cv2.LINE_AA)
    return canvas
