"""Input past a limit is refused before the memory or the time is spent."""

import struct
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_nodes.errors import InputError
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.image_headers import declared_size
from calib_nodes.sensors.pixels import IMAGE_SUFFIXES, read_pixels
from calib_nodes.text.documents import MAX_NESTING, MAX_YAML_VALUES, parse_yaml

PICTURE = np.random.default_rng(0).integers(256, size=(21, 34, 3), dtype=np.uint8)


def encoded(suffix, *options):
    return cv2.imencode(suffix, PICTURE[..., 0] if suffix == ".pgm" else PICTURE, options)[
        1
    ].tobytes()


FILES = [*map(encoded, IMAGE_SUFFIXES), encoded(".webp", cv2.IMWRITE_WEBP_QUALITY, 80)]
HUGE = {
    "tiff": b"II*\0" + struct.pack("<IH" + "HHII" * 2, 8, 2, 256, 4, 1, 30000, 257, 3, 1, 30000),
    "big-endian tiff": b"MM\0*"
    + struct.pack(">IH" + "HHIHxx" * 2, 8, 2, 256, 3, 1, 30000, 257, 3, 1, 30000),
    "bigtiff": b"II+\0"
    + struct.pack("<IQQ" + "HHQQ" * 2, 8, 16, 2, 256, 16, 1, 30000, 257, 4, 1, 30000),
    "bmp": b"BM" + struct.pack("<12xIii", 40, 30000, -30000),
    "pgm": b"P5 # 2 2\n30000\n30000 255\n",
    "webp": b"RIFF\0\0\0\0WEBPVP8X" + bytes(8) + 2 * (29999).to_bytes(3, "little"),
}


def test_each_formats_header_gives_the_size():
    assert {declared_size(content) for content in FILES} == {(34, 21)}


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_image_is_refused_by_its_header(tmp_path, name):
    (tmp_path / "a.tif").write_bytes(HUGE[name])
    with pytest.raises(InputError, match="claims an image of 30000x30000"):
        read_pixels(tmp_path / "a.tif")


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from([*FILES, *HUGE.values()]), st.integers(0, 40), st.binary(max_size=8))
def test_a_damaged_header_gives_a_size_or_none(content, at, damage):
    for spoilt in (content[:at] + damage, content[:at] + damage + content[at + len(damage) :]):
        size = declared_size(spoilt)
        assert size is None or len(size) == 2


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.bin", b""),
        ("a.pcd", b"FIELDS x y z i\nSIZE 4 4 4 4\nTYPE F F F F\nPOINTS 101000000\nDATA binary\n"),
        ("a.ply", b"ply\nformat binary_little_endian 1.0\nelement vertex 101000000\nend_header\n"),
    ],
)
def test_a_huge_cloud_is_refused_unread(tmp_path, name, header):
    with (tmp_path / name).open("wb") as file:
        file.write(header)
        file.truncate(len(header) + 101_000_000 * 16)
    tracemalloc.start()
    with pytest.raises(InputError, match="claims 101000000 points"):
        read_cloud(tmp_path / name)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 20e6


def chained(levels):
    return "a0: &a0 [1]\n" + "".join(f"a{k}: &a{k} [*a{k - 1}]\n" for k in range(1, levels - 1))


@pytest.mark.parametrize("tab", ["", "b:\n\tc: 1\n"])
def test_depth_that_comes_from_aliases_counts(tab):
    assert parse_yaml(chained(MAX_NESTING) + tab, Path("a.yaml"))["a2"] == [[[1]]]
    for text in (chained(MAX_NESTING + 1), chained(990), "a: &a [*a]\n"):
        with pytest.raises(InputError, match=r"^a\.yaml is over the limit"):
            parse_yaml(text + tab, Path("a.yaml"))


@pytest.mark.skipif(not yaml.__with_libyaml__, reason="this PyYAML has only its slow parser")
def test_too_many_values_never_reach_the_slow_parser(monkeypatch):
    monkeypatch.delattr(yaml.scanner.Scanner, "fetch_more_tokens")
    with pytest.raises(InputError, match="over the limit"):
        parse_yaml(f"[{'1,' * MAX_YAML_VALUES}1]", Path("a.yaml"))


def test_a_file_name_that_is_no_unicode_is_read_back():
    assert parse_yaml(yaml.safe_dump({"a": "caf\udce9"}), Path("a.yaml")) == {"a": "caf\udce9"}
