"""What a file's name tells: its series, its number in it, or its time."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path

_GAP = "[-_.: T]?"
_DATE = re.compile(rf"(?<!\d)(20\d\d){(_GAP + r'([0-9][0-9])') * 5}(?:[-_.]?(\d{{1,9}}))?(?!\d)")
# Seconds since 1970, or a finer unit, or any seconds with decimals.
_EPOCH = re.compile(r"(?<!\d)(1\d{9})(?:([-_.])(\d{1,9})|(\d{3}|\d{6}|\d{9}))?(?!\d)")
_DECIMAL = re.compile(r"(?<![\d.])\d{1,10}\.\d{2,9}(?![\d.])")
# As in cam0_012, where only the second number counts the views.
_SENSOR_NUMBER = re.compile(
    r"(?i)(?:cam(?:era)?|lidar)_?\d(?=\D.*\d)|(?<=\d[-_])(?:cam(?:era)?|lidar)_?\d(?!\d)"
)


def stem(file: Path) -> str:
    """nuScenes' clouds end in .pcd.bin."""
    return file.stem.removesuffix(".pcd")


def series(file: Path) -> str:
    """A pattern that the files of one sensor share."""
    name = stem(file)
    sensor = _SENSOR_NUMBER.search(name)
    parts = name.partition(sensor[0]) if sensor else (name, "", "")
    before, after = (re.sub(r"\d+([-_.:T ]\d+)*", "[0-9]*", part) for part in parts[::2])
    return before + parts[1] + after


def natural_order(file: Path) -> list[tuple[int, str]]:
    parts = re.split(r"([0-9]+)", str(file))
    return [(int(part), "") if k % 2 else (-1, part) for k, part in enumerate(parts)]


def stamps_s(files: Sequence[Path]) -> list[float] | None:
    """None unless each name holds a time."""
    names = [stem(file) for file in files]
    epochs = [_EPOCH.search(name) for name in names]
    if all(epochs):
        # Nanoseconds that were written as a number of their own have lost their leading zeros.
        unpadded = len({len(match[3]) for match in epochs if match and match[2] == "_"}) > 1
        parts = ((match[1], match[3] or match[4] or "0") for match in epochs if match)
        return [float(f"{whole}.{rest.zfill(9 * unpadded)}") for whole, rest in parts]
    stamps = [_date_s(name) for name in names]
    if None not in stamps:
        return [stamp or 0.0 for stamp in stamps]
    decimals = [_DECIMAL.search(name) for name in names]
    return [float(match[0]) for match in decimals if match] if all(decimals) else None


def numbers(files: Sequence[Path]) -> list[tuple[int, ...]] | None:
    """Of one series: the numbers that change from file to file. None unless they tell all apart."""
    names = (_DATE.sub("", _EPOCH.sub("", stem(file))) for file in files)
    found = [tuple(map(int, re.findall("[0-9]+", name))) for name in names]
    if not found[0] or len(set(map(len, found))) > 1:
        return None
    changing = [k for k, column in enumerate(zip(*found, strict=True)) if len(set(column)) > 1]
    keys = [tuple(each[k] for k in changing or [-1]) for each in found]
    return keys if len(set(keys)) == len(keys) else None


def _date_s(name: str) -> float | None:
    if not (match := _DATE.search(name)):
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
    except ValueError:
        return None
    return moment.timestamp() + float(f"0.{match[7] or 0}")
