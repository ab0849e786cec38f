"""Reads a target file: our own, Kalibr's target.yaml, or FAST-Calib's parameters."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from calib_nodes.errors import InputError
from calib_nodes.methods.boards import aruco
from calib_nodes.methods.boards.kinds import aprilgrid, charuco, checkerboard, tags
from calib_nodes.methods.boards.kinds.entries import Entries
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.text.documents import parse_yaml
from calib_nodes.text.files import check_not_empty, read_text

KINDS = {
    "checkerboard": checkerboard.read,
    "charuco": charuco.read,
    "aprilgrid": aprilgrid.read,
    "tags": tags.read,
}
MAX_BOARDS = 16


def read_targets(path: Path) -> tuple[PrintedTarget, ...]:
    """One target for each YAML document in the file. Lines of `---` separate them."""
    text = read_text(path)
    check_not_empty(text, path)
    starts = [0, *(found.start() for found in re.finditer(r"(?m)^---(?=\s)", text)), len(text)]
    if len(starts) > MAX_BOARDS + 3:
        raise InputError(f"{path} has over {MAX_BOARDS} documents: is it the right file?")
    # The blank lines keep the line numbers in messages right.
    parsed = [
        parse_yaml("\n" * text.count("\n", 0, start) + text[start:end], path)
        for start, end in pairwise(starts)
    ]
    documents = [document for document in parsed if document is not None] or [None]
    return tuple(
        _target(document, f"{path}, board {k}" if len(documents) > 1 else str(path))
        for k, document in enumerate(documents, 1)
    )


def _target(document: Any, where: str) -> PrintedTarget:
    if (parameters := _holding(document, tags.FAST_CALIB_KEY)) is not None:
        return tags.read_fast_calib(Entries(parameters, where))
    entries = Entries(document if isinstance(document, dict) else {}, where)
    kind = entries.data.get("type", entries.data.get("target_type"))
    if (read := KINDS.get(str(kind).strip().lower())) is None:
        found = "it names no type of target" if kind is None else f"the type is {kind!r:.40}"
        entries.refuse(f"{found}: give `type` as one of {', '.join(KINDS)}")
    target = read(entries)
    if target.markers and len(target.markers) > (count := aruco.marker_count(target.dictionary)):
        entries.refuse(
            f"the board needs {len(target.markers)} markers, and {target.dictionary} has {count}: "
            "correct the count or the dictionary"
        )
    return target


def _holding(document: Any, key: str) -> dict[Any, Any] | None:
    """ROS 2 nests parameters under the node's name."""
    if not isinstance(document, dict):
        return None
    if key in document:
        return document
    return next(filter(None, (_holding(part, key) for part in document.values())), None)
