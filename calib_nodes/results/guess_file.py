"""--initial: a calibration.yaml, or a matrix as other tools write it. A guess may be rough."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import kabsch, pose
from calib_nodes.results.calibration_file import parse_calibration, read_calibration
from calib_nodes.results.fields import LARGEST_NUMBER, ROUNDING_TOLERANCE
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.text.documents import parse_yaml
from calib_nodes.text.files import check_not_empty, read_text
from calib_nodes.text.rows import number_rows

# A matrix that stretches some direction by more than this share is no rounded or scaled rotation.
MAX_STRETCH = 0.1
# No two sensors of one rig are this far apart, so the unit is another.
MAX_OFFSET_M = 20.0
# As in KITTI's, FAST-LIVO's and FAST-LIO's files.
TRANSLATION_KEY = re.compile(r"(?i)[tp](_?cl)?|.*_t|.*trans.*|tvec")
BARE = Diagnostic(
    "guess_is_bare",
    "{} names no frames. Its matrix was taken to map the lidar's points into the camera's frame,"
    " in metres{}.",
)
MENDED = Diagnostic(
    "guess_not_rigid",
    "The rotation in {} is {:.1%} from orthonormal, so the nearest rotation matrix was used.",
)


def read_guess(path: Path) -> Calibration:
    if path.is_dir():
        return read_calibration(path)
    check_not_empty(text := read_text(path), path)
    try:
        document = parse_yaml(text, path)
    except InputError:
        if path.suffix.lower() in (".yaml", ".yml", ".json"):
            raise
        document = None
    notes: list[Diagnostic] = []
    if isinstance(document, Mapping) and {"transforms", "format"} & set(document):
        guess = _with_named_frames(document, path, notes)
    else:
        T = _bare_matrix(document, text, path, notes)
        guess = Calibration("partial", (), (Transform("camera", "lidar", T),))
    return replace(guess, diagnostics=tuple(notes))


def guess_notes(guess: Calibration | None) -> tuple[Diagnostic, ...]:
    """What was assumed in reading it."""
    return tuple(each for each in guess.diagnostics if has([each], BARE, MENDED)) if guess else ()


def _with_named_frames(
    document: Mapping[str, Any], path: Path, notes: list[Diagnostic]
) -> Calibration:
    rows = document.get("transforms")
    for row in rows if isinstance(rows, list) else ():
        if isinstance(row, dict) and (T := _as_pose(_flat(row.get("T_target_source")))) is not None:
            row["T_target_source"] = _rigid(T, path, notes)
    guess = parse_calibration(document, str(path))
    if not guess.transforms:
        raise InputError(f"{path} holds no transform: use the result of a run that did not fail")
    return guess


def _bare_matrix(document: Any, text: str, path: Path, notes: list[Diagnostic]) -> Array:
    found = dict(_matrices_in(document, ""))
    if not found and not isinstance(document, list):
        rows = number_rows(text, path)
        found = dict(_matrices_in([value for row in rows for value in row], ""))
    if len(found) > 1:
        raise InputError(
            f"{path} holds {len(found)} transforms ({', '.join(found):.150}): keep the one from the"
            " lidar into the camera"
        )
    if not found:
        raise InputError(
            f"{path} has no `transforms` list, and no 4×4 or 3×4 matrix with a rotation in it: give"
            " such a matrix, or a calibration.yaml"
        )
    ((T, is_transposed),) = found.values()
    if (offset := np.linalg.norm(T[:, 3])) > MAX_OFFSET_M:
        raise InputError(f"{path} puts the sensors {offset:.0f} apart: give the offset in metres")
    notes.append(BARE.filled(path.name, ", and to be written transposed" * is_transposed))
    return _rigid(T, path, notes)


def _matrices_in(value: Any, name: str) -> Iterator[tuple[str, tuple[Array, bool]]]:
    """Each 3×4 pose at any depth, by its keys, and whether it was transposed."""
    numbers = _flat(value)
    if (T := _as_pose(numbers)) is not None:
        yield name, (T, False)
    elif len(numbers) == 16 and (T := _as_pose(numbers.reshape(4, 4).T.ravel())) is not None:
        yield name, (T, True)
    elif isinstance(value, Mapping) and not len(numbers):
        parts = {str(key): _flat(part) for key, part in value.items()}
        offsets = [t for key, t in parts.items() if len(t) == 3 and TRANSLATION_KEY.fullmatch(key)]
        for key, part in value.items():
            if len(R := parts[str(key)]) == 9 and len(offsets) == 1:
                part = np.column_stack([R.reshape(3, 3), offsets[0]])
            yield from _matrices_in(part, f"{name}.{key}".lstrip("."))


def _flat(value: Any) -> Array:
    """The numbers of a list, of a line of text, or of a matrix as OpenCV writes it. Else none."""
    value = value.get("data") if isinstance(value, Mapping) else value
    with suppress(TypeError, ValueError, OverflowError):
        numbers = np.array(value.split() if isinstance(value, str) else value, float).ravel()
        if (np.abs(numbers) < LARGEST_NUMBER).all():
            return numbers
    return np.zeros(0)


def _as_pose(numbers: Array) -> Array | None:
    if len(numbers) != 12 and not (len(numbers) == 16 and np.allclose(numbers[12:], [0, 0, 0, 1])):
        return None
    T = numbers[:12].reshape(3, 4)
    return T if np.linalg.det(T[:, :3]) > 0 and _stretch(T[:, :3]) < MAX_STRETCH else None


def _stretch(R: Array) -> float:
    return float(np.abs(np.linalg.svd(R, compute_uv=False) - 1).max())


def _rigid(T: Array, path: Path, notes: list[Diagnostic]) -> Array:
    R = T[:, :3]
    if np.abs(R.T @ R - np.eye(3)).max() > ROUNDING_TOLERANCE:
        notes.append(MENDED.filled(path.name, _stretch(R)))
    return pose(kabsch(R.T, np.eye(3)), T[:, 3])
