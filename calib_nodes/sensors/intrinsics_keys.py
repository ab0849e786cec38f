"""The keys under which calibration tools store a camera, once their files are plain data."""

import math
import re
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.camera_calibration import CameraCalibration, stated
from calib_nodes.sensors.lens_models import is_panorama, known_model, unsupported
from calib_nodes.sensors.settings import AUTO

# Keys are compared in lower case, without punctuation, and without the prefixes "Camera." of
# ORB-SLAM and "cam_" of vikit and OpenCalib.
K_KEYS = (
    *("cameramatrix", "k", "camk", "cameramat", "intrinsicmatrix", "intrinsic", "mtx"),
    *("intrinsicsmatrix", "cameraintrinsic", "cameraintrinsics"),
)
D_KEYS = (
    *("distortioncoefficients", "distortioncoeffs", "distortion", "d", "camdist", "dist"),
    *("distcoeffs", "distcoeff", "distcoefs", "distortionparameters", "coeffs", "kc"),
    *("distortioncoeff", "distortioncoefficient", "distcoefficients"),
)
R_KEYS = ("rectificationmatrix", "rectification", "r")
P_KEYS = ("projectionmatrix", "projection", "p")
WIDTH_KEYS = ("imagewidth", "width", "imgdistw")
HEIGHT_KEYS = ("imageheight", "height", "imgdisth")
SIZE_KEYS = ("resolution", "imagesize", "dim")
MODEL_KEYS = ("distortionmodel", "modeltype", "distmodel", "cameramodel", "model", "lensmodel")
# OpenCV's, RealSense's, then camodocal's for its Mei and Kannala-Brandt models.
PINHOLE_KEYS = (
    ("fx", "fy", "cx", "cy"),
    ("fx", "fy", "ppx", "ppy"),
    ("gamma1", "gamma2", "u0", "v0"),
    ("mu", "mv", "u0", "v0"),
)
# MATLAB's, then Bouguet's.
PAIR_KEYS = (("focallength", "principalpoint"), ("fc", "cc"))
OPENCV_KEYS = (
    "k1",
    "k2",
    "p1",
    "p2",
    "k3",
    "k4",
    "k5",
    "k6",
    "s1",
    "s2",
    "s3",
    "s4",
    "taux",
    "tauy",
)
VIKIT_KEYS = ("d0", "d1", "d2", "d3", "d4")
GROUP_KEYS = ("projectionparameters", "distortionparameters", "mirrorparameters", "intrinsics")
# librealsense's rs2_distortion, which some scripts save as its number.
REALSENSE_MODELS = {
    "0": "none",
    "1": "brown",
    "2": "inverse_brown_conrady",
    "4": "brown",
    "5": "kb4",
}
FROM_MATLAB = (
    "is MATLAB's, which counts pixels from 1, so 1 was subtracted from its principal point."
)


def cameras_in(tree: Any, source: str, model: str, name: str = "") -> list[CameraCalibration]:
    """The cameras at any depth of a parsed file. `model` is the user's word for the lens model."""
    if isinstance(tree, list):
        tree = {f"{name}{k}": part for k, part in enumerate(tree) if isinstance(part, dict)}
    if not isinstance(tree, dict):
        return []
    camera = Entry(tree, source).camera(name, model)
    if camera:
        return [camera]
    return [one for key, part in tree.items() for one in cameras_in(part, source, model, str(key))]


class Entry:
    """One mapping that may describe a camera."""

    def __init__(self, mapping: dict[Any, Any], source: str) -> None:
        self.source = source
        self.values = {_plain(key): value for key, value in mapping.items()}
        self.spellings = {_plain(key): str(key) for key in mapping}
        for key in (*GROUP_KEYS, *D_KEYS, *K_KEYS):
            group = self.values.get(key)
            if isinstance(group, dict) and "data" not in map(_plain, group):
                del self.values[key]
                self.values |= {_plain(inner): value for inner, value in group.items()}
                self.spellings |= {_plain(inner): str(inner) for inner in group}

    def camera(self, name: str, stated_model: str) -> CameraCalibration | None:
        model = self._model()
        if is_panorama(model):
            raise unsupported(model, self.source)
        K, xi = self._camera_matrix()
        if K is None:
            return None
        implied, distortion = self._distortion(model if stated_model == AUTO else stated_model)
        model = model or implied
        if xi is not None:
            model, distortion = self._omni(model), (xi, *distortion)
        # Only MATLAB spells this key in CamelCase. Tools that use snake case count pixels from 0.
        from_matlab = "RadialDistortion" in self.spellings.values()
        if from_matlab:
            K = (K.T if K[2, :2].any() else K) - [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
        R, P = self.numbers(R_KEYS), self.numbers(P_KEYS)
        has_P = P is not None and len(P) == 12
        return CameraCalibration(
            self.source,
            self._size(rows_first=from_matlab),
            K,
            model,
            distortion,
            # Without a P, an R is some extrinsic rotation.
            stated(R.reshape(3, 3)) if R is not None and len(R) == 9 and has_P else None,
            stated(P.reshape(3, 4)) if P is not None and has_P else None,
            names=(self._text("cameraname") or name, *filter(None, [self._text("rostopic")])),
            remarks=(f"{self.source} {FROM_MATLAB}",) * from_matlab,
        )

    def numbers(self, keys: tuple[str, ...], count: int | None = None) -> Array | None:
        """The value of the first of `keys` that is present, as a flat array."""
        key = next((key for key in keys if self.values.get(key) is not None), None)
        if key is None:
            return None
        value = self.values[key]
        if isinstance(value, dict):
            value = Entry(value, self.source).matrix_data(self.spellings[key])
        try:
            words = re.findall(r"[^\s,;\[\]]+", value) if isinstance(value, str) else value
            numbers = np.array(words, float).ravel()
        except (TypeError, ValueError, OverflowError):
            numbers = np.array([np.nan])
        if not np.isfinite(numbers).all() or count not in (None, len(numbers)):
            raise self._not_numbers(key, count, value)
        return numbers

    def matrix_data(self, key: str) -> Any:
        """The `data` of a ROS or OpenCV matrix. Decimal commas would split each value in two."""
        data = self.values.get("data")
        count = math.prod(self._scalars(("rows", "cols")))
        if isinstance(data, list) and len(data) > count > 0 and set(map(type, data)) <= {int, str}:
            raise InputError(
                f"{self.source}: {key} has {len(data)} values in place of {count:g}: write"
                " decimals with a point"
            )
        return data

    def _not_numbers(self, key: str, count: int | None, value: Any) -> InputError:
        wanted = "a number" if count == 1 else f"{count or 'a list of'} numbers"
        return InputError(
            f"{self.source}: {self.spellings[key]:.40} must be {wanted}, not {value!r:.60}"
        )

    def _text(self, key: str) -> str:
        value = self.values.get(key)
        return str(value).strip() if isinstance(value, str | int | float) else ""

    def _size(self, rows_first: bool) -> tuple[int, int] | None:
        sides = [self.numbers(keys, 1) for keys in (WIDTH_KEYS, HEIGHT_KEYS)]
        size: Any = [side[0] for side in sides if side is not None]
        if len(size) < 2:
            size = self.numbers(SIZE_KEYS)
            if size is not None and len(size) not in (0, 2):
                size = self.numbers(SIZE_KEYS, 2)
            size = size[::-1] if rows_first and size is not None else size
        return image_size(size, self.source)

    def _scalars(self, keys: tuple[str, ...]) -> tuple[float, ...]:
        """A key that is left out stands for zero. One that is left empty does not."""
        for key in keys:
            if self.values.get(key, 0) is None:
                raise self._not_numbers(key, 1, "")
        found = (self.numbers((key,), 1) for key in keys)
        return tuple(0.0 if value is None else float(value[0]) for value in found)

    def _camera_matrix(self) -> tuple[Array | None, float | None]:
        """K, and the mirror parameter of an omnidirectional camera."""
        xi = self._scalars(("xi",))[0] if "xi" in self.values else None
        kind = self._text("cameramodel")
        if self._text("modeltype").lower() == "scaramuzza" or "mappingcoefficients" in self.values:
            raise unsupported("scaramuzza", self.source)
        if "intrinsics" in self.values:
            if kind and known_model(kind) is None:
                raise unsupported(kind, self.source)
            listed, is_omni = self.numbers(("intrinsics",)), known_model(kind) == "omni"
            if listed is not None and len(listed) == 9:
                return listed.reshape(3, 3), xi
            listed = self.numbers(("intrinsics",), 5 if is_omni else 4)
            if listed is not None:
                return _matrix(*listed[-4:]), float(listed[0]) if is_omni else xi
        if (K := self._named_matrix()) is not None:
            return K, xi
        K = self.numbers(K_KEYS, 9)
        return None if K is None else K.reshape(3, 3), xi

    def _named_matrix(self) -> Array | None:
        for keys in PINHOLE_KEYS:
            if set(keys) <= self.values.keys():
                return _matrix(*self._scalars(keys))
        for pair in PAIR_KEYS if all(self.values.get(k) is None for k in K_KEYS) else ():
            focal, centre = (self.numbers((key,)) for key in pair)
            if focal is not None and centre is not None and len(focal) == len(centre) == 2:
                return _matrix(*focal, *centre)
        return None

    def _model(self) -> str:
        if self._text("fisheyemodel").lower() not in ("", "0", "false"):
            return "equidistant"
        if self._text("type").lower().startswith("kannala"):
            return "equidistant"
        model = next(filter(None, map(self._text, MODEL_KEYS)), "")
        return REALSENSE_MODELS.get(model, model) if "ppx" in self.values else model

    def _omni(self, model: str) -> str:
        if model and known_model(model) not in ("plumb_bob", "omni"):
            raise unsupported(f"omni with {model}", self.source)
        return "omni"

    def _distortion(self, model: str) -> tuple[str, tuple[float, ...]]:
        """The model that the keys imply, or "", and the coefficients in that model's order."""
        if (listed := self.numbers(D_KEYS)) is not None:
            return "", tuple(listed.tolist())
        if (radial := self.numbers(("radialdistortion",))) is not None:
            tangential = self.numbers(("tangentialdistortion",), 2)
            first, rest = np.append(radial, [0, 0])[:2], radial[2:]
            listed = np.concatenate([first, [0, 0] if tangential is None else tangential, rest])
            return "plumb_bob", tuple(listed.tolist())
        if "mu" in self.values:
            return "equidistant", self._scalars(("k2", "k3", "k4", "k5"))
        if "d0" in self.values:
            return "", self._scalars(VIKIT_KEYS[: 4 + ("d4" in self.values)])
        is_fisheye = known_model(model) == "equidistant" and "k3" in self.values
        if "k4" in self.values and "p1" not in self.values and not model:
            raise InputError(
                f"{self.source} has k1 to k4 but names no lens model: if it is a fisheye, add"
                " `distortion_model: equidistant`, or give --lens-model equidistant"
            )
        if is_fisheye or ("k4" in self.values and "p1" not in self.values):
            return "", self._scalars(("k1", "k2", "k3", "k4"))
        if "k1" in self.values:
            return "plumb_bob", tuple(np.trim_zeros(self._scalars(OPENCV_KEYS), "b"))
        self._check_none_is_left()
        return "", ()

    def _check_none_is_left(self) -> None:
        for key, value in self.values.items():
            named = re.search("dist(?!ance)|coef|radial|tangential", key) and "model" not in key
            numeric = isinstance(value, list | dict | np.ndarray) or re.match(
                r"[-\d.]+\s", str(value)
            )
            if named and (numeric or isinstance(value, float)):
                raise InputError(
                    f"{self.source}: the order of the numbers in {self.spellings[key]:.40} is not"
                    " known: give them as `distortion_coefficients: [k1, k2, p1, p2, k3]`"
                )


def _plain(key: Any) -> str:
    return re.sub(r"^camera1?\.|^cam_|[^a-z0-9]", "", str(key).lower())


def _matrix(fx: float, fy: float, cx: float, cy: float) -> Array:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def image_size(sides: Any, source: str) -> tuple[int, int] | None:
    if sides is None or not any(sides):
        return None
    if not 1 <= min(sides) <= max(sides) < 1e9:
        raise InputError(f"{source} gives the image size as {sides[0]:g}x{sides[1]:g}: correct it")
    return int(sides[0]), int(sides[1])
