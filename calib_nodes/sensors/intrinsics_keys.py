"""The keys under which calibration tools store a camera, once their files are plain data."""

import re
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.camera_calibration import CameraCalibration, stated

# Keys are compared in lower case, without punctuation, and without ORB-SLAM's "Camera." prefix.
K_KEYS = ("cameramatrix", "k", "camk", "cameramat", "intrinsicmatrix", "intrinsic", "mtx")
D_KEYS = (
    *("distortioncoefficients", "distortioncoeffs", "distortion", "d", "camdist", "dist"),
    *("distcoeffs", "distcoeff", "distcoefs", "distortionparameters"),
)
R_KEYS = ("rectificationmatrix", "rectification", "r")
P_KEYS = ("projectionmatrix", "projection", "p")
WIDTH_KEYS = ("imagewidth", "width", "imgdistw")
HEIGHT_KEYS = ("imageheight", "height", "imgdisth")
SIZE_KEYS = ("resolution", "imagesize")
# OpenCV's, then camodocal's for its Mei and Kannala-Brandt models.
PINHOLE_KEYS = (
    ("fx", "fy", "cx", "cy"),
    ("gamma1", "gamma2", "u0", "v0"),
    ("mu", "mv", "u0", "v0"),
)
GROUP_KEYS = ("projectionparameters", "distortionparameters", "mirrorparameters", "intrinsics")


def cameras_in(tree: Any, source: str, name: str = "") -> list[CameraCalibration]:
    """The cameras at any depth of a parsed file."""
    if not isinstance(tree, dict):
        return []
    camera = _Entry(tree, source).camera(name)
    if camera:
        return [camera]
    return [found for key, part in tree.items() for found in cameras_in(part, source, str(key))]


def kitti_cameras(lines: dict[str, str], source: str) -> list[CameraCalibration]:
    """The rectified cameras, each at its own centre, so P's last column plays no part."""
    entry, cameras = _Entry(lines, source), []
    for key in lines:
        if match := re.fullmatch(r"P(?:_rect_0)?(\d)", key):
            P = entry.numbers((_plain(key),), 12)
            size = entry.numbers((f"srect0{match[1]}",), 2)
            if P is not None:
                names = (f"image_0{match[1]}", f"image_{match[1]}")
                K = P.reshape(3, 4)[:, :3]
                cameras.append(CameraCalibration(source, _size(size, source), K, names=names))
    return cameras


class _Entry:
    """One mapping that may describe a camera."""

    def __init__(self, mapping: dict[Any, Any], source: str) -> None:
        self.source = source
        self.values = {_plain(key): value for key, value in mapping.items()}
        for key in (*GROUP_KEYS, *D_KEYS):
            group = self.values.get(key)
            if isinstance(group, dict) and "data" not in group:
                del self.values[key]
                self.values |= {_plain(inner): value for inner, value in group.items()}

    def camera(self, name: str) -> CameraCalibration | None:
        K, xi = self._camera_matrix()
        if K is None:
            return None
        model, distortion = self._model(), self._distortion()
        if xi is not None:
            model, distortion = self._omni(model), (xi, *distortion)
        sides = [self.numbers(keys, 1) for keys in (WIDTH_KEYS, HEIGHT_KEYS)]
        size = [side[0] for side in sides if side is not None]
        R, P = self.numbers(R_KEYS), self.numbers(P_KEYS)
        has_P = P is not None and len(P) == 12
        return CameraCalibration(
            self.source,
            _size(size if len(size) == 2 else self.numbers(SIZE_KEYS, 2), self.source),
            K,
            model,
            distortion,
            # Without a P, an R is some extrinsic rotation.
            stated(R.reshape(3, 3)) if R is not None and len(R) == 9 and has_P else None,
            stated(P.reshape(3, 4)) if P is not None and has_P else None,
            names=(self._text("cameraname") or name, *filter(None, [self._text("rostopic")])),
        )

    def numbers(self, keys: tuple[str, ...], count: int | None = None) -> Array | None:
        """The first of these keys that is there, as a flat array."""
        key = next((key for key in keys if self.values.get(key) is not None), None)
        if key is None:
            return None
        value = self.values[key]
        value = value.get("data") if isinstance(value, dict) else value
        try:
            words = re.findall(r"[^\s,;\[\]]+", value) if isinstance(value, str) else value
            numbers = np.array(words, float).ravel()
        except (TypeError, ValueError):
            numbers = np.array([np.nan])
        if not np.isfinite(numbers).all() or count not in (None, len(numbers)):
            raise InputError(
                f"{self.source}: {key} must be {count or 'a list of'} number(s), not {value!r:.60}"
            )
        return numbers

    def _text(self, key: str) -> str:
        return str(self.values.get(key) or "")

    def _scalars(self, keys: tuple[str, ...]) -> tuple[float, ...]:
        found = (self.numbers((key,), 1) for key in keys)
        return tuple(0.0 if value is None else float(value[0]) for value in found)

    def _camera_matrix(self) -> tuple[Array | None, float | None]:
        """K, and the mirror parameter of an omnidirectional camera."""
        xi = self._scalars(("xi",))[0] if "xi" in self.values else None
        kind = self._text("cameramodel").lower()
        if "intrinsics" in self.values:
            if kind not in ("", "pinhole", "omni"):
                raise self._unsupported(kind)
            listed = self.numbers(("intrinsics",), 5 if kind == "omni" else 4)
            if listed is not None:
                return _matrix(*listed[-4:]), float(listed[0]) if kind == "omni" else xi
        for keys in PINHOLE_KEYS:
            if set(keys) <= self.values.keys():
                return _matrix(*self._scalars(keys)), xi
        if self._text("modeltype").lower() == "scaramuzza":
            raise self._unsupported("scaramuzza")
        K = self.numbers(K_KEYS, 9)
        return None if K is None else K.reshape(3, 3), xi

    def _model(self) -> str:
        if self._text("fisheyemodel").lower() not in ("", "0", "false"):
            return "equidistant"
        if self._text("type").lower().startswith("kannala"):
            return "equidistant"
        keys = ("distortionmodel", "modeltype", "distmodel", "cameramodel", "model")
        return next(filter(None, map(self._text, keys)), "")

    def _omni(self, model: str) -> str:
        if model.lower() not in ("", "none", "radtan", "plumb_bob", "mei", "omni"):
            raise self._unsupported(f"omni with {model}")
        return "omni"

    def _distortion(self) -> tuple[float, ...]:
        listed = self.numbers(D_KEYS)
        if listed is not None:
            return tuple(listed.tolist())
        if "mu" in self.values:
            return self._scalars(("k2", "k3", "k4", "k5"))
        if "k4" in self.values and "p1" not in self.values:
            if not self._model():
                raise InputError(
                    f"{self.source} has k1 to k4 but names no lens model:"
                    " add `distortion_model: equidistant` if it is a fisheye"
                )
            return self._scalars(("k1", "k2", "k3", "k4"))
        keys = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
        unread = [key for key in self.values if "dist" in key and "model" not in key]
        if "k1" not in self.values and any(isinstance(self.values[k], list | dict) for k in unread):
            raise InputError(
                f"{self.source}: the order of the numbers in {unread[0]} is not known:"
                " give them as `distortion_coefficients: [k1, k2, p1, p2, k3]`"
            )
        return tuple(np.trim_zeros(self._scalars(keys), "b"))

    def _unsupported(self, model: str) -> InputError:
        return InputError(
            f"{self.source} has the camera model {model!r:.40}, which is not supported:"
            " calibrate with a pinhole, equidistant or omni (Mei) model"
        )


def _plain(key: Any) -> str:
    return re.sub(r"^camera1?\.|[^a-z0-9]", "", str(key).lower())


def _matrix(fx: float, fy: float, cx: float, cy: float) -> Array:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def _size(sides: Any, source: str) -> tuple[int, int] | None:
    if sides is None or not any(sides):
        return None
    if min(sides) < 1:
        raise InputError(f"{source} gives the image size as {sides[0]:g}x{sides[1]:g}: mend it")
    return int(sides[0]), int(sides[1])
