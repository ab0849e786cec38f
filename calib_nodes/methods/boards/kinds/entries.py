"""The keys of a target file, each checked as it is read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from calib_nodes.errors import InputError
from calib_nodes.methods.boards import aruco

LENGTHS_M = (0.001, 5.0)
MAX_COUNT, MAX_PARTS = 100, 1000


@dataclass(frozen=True)
class Entries:
    data: Mapping[Any, Any]
    # The file, and the place in it, for messages.
    where: str

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.where}: {problem}")

    def only(self, *keys: str) -> None:
        """A misspelt optional key would otherwise be dropped unnoticed."""
        if unknown := [key for key in self.data if key not in keys]:
            self.refuse(f"{unknown[0]!r:.40} is not a key here: use {', '.join(keys)}")

    def number(self, key: str, limits: tuple[float, float], meaning: str) -> float:
        return self._numbers(key, 1, limits, meaning)[0]

    def length(self, key: str) -> float:
        return self.number(key, LENGTHS_M, "a length in metres, such as 0.09")

    def lengths(self, key: str) -> tuple[float, float]:
        width, height = self._numbers(key, 2, LENGTHS_M, "[width, height] in metres")
        return width, height

    def centre(self) -> tuple[float, float]:
        """A file's y points up, and a target's down."""
        x, y = self._numbers("centre", 2, (-LENGTHS_M[1], LENGTHS_M[1]), "[x, y] in metres")
        return x, -y

    def whole(self, key: str, least: int, most: int = MAX_COUNT) -> int:
        meaning = f"a whole number from {least} to {most}"
        return int(self._numbers(key, 1, (least, most), meaning, whole=True)[0])

    def counts(self, key: str, least: int) -> tuple[int, int]:
        meaning = f"[across, down], each from {least} to {MAX_COUNT}"
        columns, rows = self._numbers(key, 2, (least, MAX_COUNT), meaning, whole=True)
        return int(columns), int(rows)

    def dictionary(self) -> str:
        names = {_plain(name): name for name in aruco.dictionary_names()}
        given = self._given("dictionary", "a name of OpenCV's, such as DICT_5X5_100")
        if _plain(str(given)) not in names:
            self.refuse(f"dictionary {given!r:.40} is none of {', '.join(names.values())}")
        return names[_plain(str(given))]

    def parts(self, key: str) -> list["Entries"]:
        parts = self.data.get(key) or []
        if not isinstance(parts, list) or not all(isinstance(part, dict) for part in parts):
            self.refuse(f"{key} must be a list, with each item's keys in braces")
        if len(parts) > MAX_PARTS:
            self.refuse(f"{key} has {len(parts)} items, over the limit of {MAX_PARTS}")
        return [
            Entries(part, f"{self.where}, item {k} of {key}") for k, part in enumerate(parts, 1)
        ]

    def _given(self, key: str, meaning: str) -> Any:
        if self.data.get(key) is None:
            self.refuse(f"{key} is missing: give {meaning}")
        return self.data[key]

    def _numbers(
        self, key: str, count: int, limits: tuple[float, float], meaning: str, whole: bool = False
    ) -> list[float]:
        given = self._given(key, meaning)
        parts = re.split("[xX×*]", given) if isinstance(given, str) else given
        try:
            numbers = [
                float(str(part).replace(",", "."))
                for part in (parts if isinstance(parts, list) else [parts])
            ]
        except ValueError:
            numbers = []
        fit = (limits[0] <= n <= limits[1] and (n.is_integer() or not whole) for n in numbers)
        if len(numbers) != count or not all(fit):
            self.refuse(f"{key} is {given!r:.40}: give {meaning}")
        return numbers


def _plain(dictionary: str) -> str:
    """AprilTag's own name for DICT_APRILTAG_36h11 is tag36h11."""
    return re.sub(r"^(cv2?\W+aruco\W+)?(dict_)?(apriltag_|tag)?", "", dictionary.strip().lower())
