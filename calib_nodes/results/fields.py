"""Between our values and YAML's plain data. A wrong value is refused by its key's name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import kabsch, pose

DECIMALS = 12
# A rotation typed to two decimals stays within this of being orthonormal.
ROUNDING_TOLERANCE = 0.02
# Far more than any rig, and small enough that no later arithmetic overflows.
LARGEST_NUMBER = 1e12


def rounded(values: ArrayLike, decimals: int = DECIMALS) -> Any:
    """Plain numbers or lists, rounded, and with no negative zeros."""
    return (np.round(np.asarray(values, float), decimals) + 0.0).tolist()


def plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if value is None or isinstance(value, int | float) else str(value)


@dataclass(frozen=True)
class Fields:
    """One YAML mapping. A key that is absent and one that is null are the same."""

    data: Mapping[str, Any]
    place: str

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.place}{key} {problem}")

    def section(self, key: str) -> "Fields":
        value = self._get(key, {})
        if not isinstance(value, Mapping):
            raise self.error(key, "must be a mapping of keys to values")
        return Fields(value, f"{self.place}{key}.")

    def rows(self, key: str) -> list["Fields"]:
        value = self._get(key, [])
        if not isinstance(value, list) or not all(isinstance(row, Mapping) for row in value):
            raise self.error(key, "must be a list of mappings, each starting with a dash")
        return [Fields(row, f"{self.place}{key}[{index}].") for index, row in enumerate(value)]

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if not isinstance(value, str | int | float):
            raise self.error(key, "must be a name")
        return str(value)

    def texts(self, key: str) -> tuple[str, ...]:
        value = self._get(key, [])
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise self.error(key, "must be a list of text")
        return tuple(value)

    def choice(self, key: str, choices: Sequence[str], default: str) -> str:
        value = self.text(key, default)
        if value not in choices:
            raise self.error(key, f"must be one of {', '.join(choices)}")
        return value

    def number(self, key: str) -> float | None:
        return None if self.data.get(key) is None else float(self.array(key, ()))

    def sigmas(self, key: str) -> tuple[float | None, ...]:
        value = self._get(key, [None] * 3)
        if not isinstance(value, list) or len(value) != 3:
            raise self.error(key, "must be three numbers or nulls")
        return tuple(Fields({key: sigma}, self.place).number(key) for sigma in value)

    def array(self, key: str, shape: tuple[int, ...], default: Array | None = None) -> Array:
        numbers = self._numbers(key, default)
        try:
            return numbers.reshape(shape)
        except ValueError:
            wanted = "×".join(map(str, shape)) or "one"
            raise self.error(key, f"has {numbers.size} numbers, and needs {wanted}") from None

    def rigid(self, key: str) -> Array:
        """4×4 or 3×4, by rows or flat. Rounding is mended; anything worse is refused."""
        T = self._numbers(key)
        if T.shape not in ((4, 4), (3, 4), (16,), (12,)):
            raise self.error(key, "must be four rows of four numbers")
        T = T.reshape(-1, 4)
        R = T[:3, :3]
        if len(T) == 4 and not np.allclose(T[3], [0, 0, 0, 1], atol=1e-6):
            raise self.error(key, "must end with the row [0, 0, 0, 1]: is it transposed?")
        if np.abs(R.T @ R - np.eye(3)).max() > ROUNDING_TOLERANCE:
            raise self.error(key, "is not rigid: its upper left 3×3 must be a rotation")
        if np.linalg.det(R) < 0:
            raise self.error(key, "is a mirror image, not a rotation: check the signs of its axes")
        return pose(kabsch(R.T, np.eye(3)), T[:3, 3])

    def _numbers(self, key: str, default: Array | None = None) -> Array:
        try:
            numbers = np.array(self._get(key, default), float)
        except (TypeError, ValueError, OverflowError):
            raise self.error(key, "must hold numbers only, in rows of one length") from None
        if not (np.abs(numbers) < LARGEST_NUMBER).all():
            raise self.error(key, "holds a value that is empty, not finite or far too large")
        return numbers

    def _get(self, key: str, default: object) -> Any:
        value = default if self.data.get(key) is None else self.data[key]
        if value is None:
            raise self.error(key, "is missing: add it")
        return value
