"""The manual: its recipes that cannot be run here, and the files and diagnostics that it names."""

import re
from pathlib import Path, PurePosixPath

import pytest

DOCS = Path(__file__).parents[1] / "docs"
PACKAGE = DOCS.parent / "calib_nodes"


def test_the_containers_environment_lies_outside_the_workspace():
    page = (DOCS / "install.md").read_text("utf-8")
    workspace, home = (re.search(f"{flag}(\\S+)", page)[1] for flag in (" -w ", " HOME="))
    assert not PurePosixPath(home, "calib_env").is_relative_to(workspace)


def test_the_dds_profile_is_named_for_each_release():
    page = (DOCS / "nodes.md").read_text("utf-8")
    assert "export FASTDDS_DEFAULT_PROFILES_FILE" in page and "`FASTRTPS_DEFAULT" in page


def named_sources(page):
    return set(re.findall(r"`(\w+/[\w/]+\.py)`", (DOCS / page).read_text("utf-8")))


def test_the_formulation_names_each_file_that_defines_a_factor():
    defines = re.compile(r"^class \w+\(Factor\)|\b(Linearization|LinearFactor(\.\w+)?)\(", re.M)
    files = {
        file.relative_to(PACKAGE).as_posix()
        for file in PACKAGE.rglob("*.py")
        if defines.search(file.read_text("utf-8"))
        or (file.parent.name == "factors" and file.stem != "__init__")
    }
    # These two folders only handle other files' factors.
    files = {name for name in files if not name.startswith(("estimation/", "nodes/"))}
    assert "factors/reprojection.py" in files
    assert files - named_sources("formulation.md") == set()


@pytest.mark.parametrize("page", ["architecture", "formulation", "initialisation", "validation"])
def test_the_source_files_that_a_page_names_exist(page):
    names = named_sources(f"{page}.md")
    assert names and [name for name in names if not (PACKAGE / name).exists()] == []


def test_troubleshooting_names_only_codes_that_exist():
    source = "".join(file.read_text("utf-8") for file in PACKAGE.rglob("*.py"))
    known = set(re.findall(r'Diagnostic\(\s*"([^"]*)"', source))
    rows = [
        line.split(" | ") for line in (DOCS / "troubleshooting.md").read_text("utf-8").split("\n")
    ]
    named = {code for row in rows if len(row) == 3 for code in re.findall(r"`(\w+)`", row[1])}
    assert named - known == {"code"} and len(named) > 30
