"""Intrinsics that were saved as bare arrays: by numpy, by MATLAB, or as rows of text."""

import io
import json
import re
import struct
import subprocess
import sys
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.sensors import mat_to_json
from calib_nodes.text.files import MAX_DOCUMENT_BYTES
from calib_nodes.text.rows import number_rows

NUMPY_MAGICS, MATLAB_MAGIC = (b"PK\x03\x04", b"\x93NUMPY"), b"MATLAB "
COEFFICIENT_COUNTS = (4, 5, 8, 12, 14)
DAMAGE = (
    *(ValueError, LookupError, ArithmeticError, EOFError, OSError, MemoryError, RuntimeError),
    *(SyntaxError, tokenize.TokenError, struct.error, zlib.error, zipfile.BadZipFile),
)


def parse_numpy(content: bytes, path: Path) -> dict[str, Any]:
    """Pickled arrays are never loaded, as they can run code."""
    try:
        if content.startswith(NUMPY_MAGICS[1]):
            arrays = {"arr_0": np.load(io.BytesIO(content), allow_pickle=False)}
        else:
            arrays = _archived(content)
    except DAMAGE as error:
        raise InputError(f"{path} holds no readable arrays ({error}): save it again") from None
    named = {name: array.tolist() for name, array in arrays.items() if array.size <= 16}
    # np.savez(file, K, D) keeps no names.
    if set(arrays) <= {"arr_0", "arr_1"}:
        return {{"arr_0": "K", "arr_1": "D"}[name]: value for name, value in named.items()}
    return named


def _archived(content: bytes) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist()[:1000]:
            if member.filename.endswith(".npy") and member.file_size < MAX_DOCUMENT_BYTES:
                saved = archive.read(member)
                if b"'|O'" not in saved[:200]:
                    arrays[member.filename[:-4]] = np.load(io.BytesIO(saved), allow_pickle=False)
    return arrays


def parse_matlab(content: bytes, path: Path) -> dict[str, Any]:
    command = [sys.executable, mat_to_json.__file__]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    variables = {} if done.returncode else json.loads(done.stdout)
    if done.returncode or "__function_workspace__" in variables:
        found = "is damaged or of version 7.3" if done.returncode else "holds a MATLAB object"
        raise InputError(
            f"{path} {found}, and cannot be read: in MATLAB, run `s = toStruct(cameraParams);"
            " save('camera.mat', '-v7', 's')`"
        )
    return dict(variables)


def parse_rows(text: str, path: Path) -> dict[str, Any] | None:
    """A camera matrix, and then any distortion. None if the text starts with no such matrix."""
    labelled = bool(re.search(r"(?i)dist|coeff|^\W*d\b", text, re.MULTILINE))
    model = re.search(r"(?i)model\W*[:=]\W*([\w-]+)", text)
    model = model or re.search("(?i)(fisheye|equidistant|plumb_bob|radtan)", text)
    rows = number_rows(text, path)
    flat = [value for row in rows for value in row]
    size = 12 if rows and len(rows[0]) in (4, 12) else 9
    if len(flat) < size:
        return None
    K, rest = np.reshape(flat[:size], (3, -1))[:, :3], flat[size:]
    if K[2, 2] != 1 or K[1, 0] or not min(K[0, 0], K[1, 1]) > 1:
        return None
    # Twelve unlabelled numbers could be a 3x4 pose rather than distortion coefficients.
    if rest and len(rest) not in COEFFICIENT_COUNTS[: None if labelled else 3]:
        raise InputError(
            f"{path} has {len(rest)} numbers after the camera matrix, and what they are is not"
            " known: leave only the matrix and a row of k1 k2 p1 p2 k3"
        )
    return {"K": K, "D": rest or None, "model": model and model[1]}
