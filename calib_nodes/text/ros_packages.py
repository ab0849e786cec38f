"""Where `$(find PACKAGE)` leads, with or without a sourced ROS workspace."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.text.files import read_text


def package_folder(package: str, near: Path) -> Path:
    """The installed package as ROS finds it, or else its sources in the checkout of `near`."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (share := Path(prefix, "share", package)).is_dir():
            return share
    for folder in _candidates(package, near.absolute()):
        with suppress(InputError):
            name = re.search(r"<name>\s*(.*?)\s*</name>", read_text(folder / "package.xml"))
            if name and name[1] == package:
                return folder
    raise InputError(f"there is no package {package}: source the workspace that has it")


def _candidates(package: str, near: Path) -> Iterator[Path]:
    for folder in near.parents:
        yield from (folder, folder / package)
        if folder.name == "src":
            # A repository of several packages lies one level down in a workspace.
            with suppress(OSError):
                yield from (each / package for each in sorted(folder.iterdir()))
            return
