"""The manual's recipes that cannot be run here."""

import re
from pathlib import Path, PurePosixPath

DOCS = Path(__file__).parents[1] / "docs"


def test_the_containers_environment_lies_outside_the_workspace():
    page = (DOCS / "install.md").read_text("utf-8")
    workspace, home = (re.search(f"{flag}(\\S+)", page)[1] for flag in (" -w ", " HOME="))
    assert not PurePosixPath(home, "calib_env").is_relative_to(workspace)


def test_the_dds_profile_is_named_for_each_release():
    page = (DOCS / "nodes.md").read_text("utf-8")
    assert "export FASTDDS_DEFAULT_PROFILES_FILE" in page and "`FASTRTPS_DEFAULT" in page
