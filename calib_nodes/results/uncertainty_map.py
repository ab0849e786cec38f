"""The projection's uncertainty over the image, as a picture with its own scale."""

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.solver.calibration import ProjectionMap

WIDTH_PX, SCALE_PX = 800, 40
IMAGE_SHARE = 0.3
WHITE = (255, 255, 255)


def draw_uncertainty(projection: ProjectionMap, bgr: Array) -> Array:
    size = (WIDTH_PX, round(WIDTH_PX * bgr.shape[0] / bgr.shape[1]))
    most_px = float(projection.sigmas_px.max())
    shares = cv2.resize(projection.sigmas_px / most_px, size, interpolation=cv2.INTER_CUBIC)
    gray = cv2.cvtColor(cv2.resize(bgr, size, interpolation=cv2.INTER_AREA), cv2.COLOR_BGR2GRAY)
    behind = cv2.cvtColor(gray, cv2.COLOR_GRAY2BGR)
    picture = cv2.addWeighted(_coloured(shares), 1 - IMAGE_SHARE, behind, IMAGE_SHARE, 0)
    scale = _coloured(np.tile(np.linspace(0, 1, WIDTH_PX), (SCALE_PX, 1)))
    for share in (0.0, 0.25, 0.5, 0.75, 1.0):
        place = (round(8 + share * (WIDTH_PX - 110)), SCALE_PX - 13)
        colour = WHITE if share < 0.6 else (0, 0, 0)
        words = f"{share * most_px:.2f} px"
        cv2.putText(scale, words, place, cv2.FONT_HERSHEY_SIMPLEX, 0.65, colour, 1, cv2.LINE_AA)
    return np.vstack([picture, scale])


def _coloured(shares: Array) -> Array:
    return cv2.applyColorMap((255 * shares.clip(0, 1)).astype(np.uint8), cv2.COLORMAP_VIRIDIS)
