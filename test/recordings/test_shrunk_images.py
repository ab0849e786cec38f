import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.recordings import shrunk_images
from calib_nodes.recordings.shrunk_images import with_shrunk_images
from calib_nodes.sensors.frames import DecodedPixels, Image

LENS = Intrinsics(64, 48, np.array([[50.0, 0, 32], [0, 50, 24], [0, 0, 1]]))
SHADES = (10, 20, 30)


class CountedPixels:
    def __init__(self, shade):
        self.decoded, self.decodes = DecodedPixels(np.full((48, 64), shade, np.uint8)), 0

    def gray(self, shrink=1):
        self.decodes += 1
        return self.decoded.gray(shrink)


@pytest.fixture
def recording():
    """Its stamps repeat, as those of a bag that was played in a loop."""
    images = [Image(0, "camera", LENS, CountedPixels(shade)) for shade in SHADES]
    return SimpleNamespace(frames=lambda: iter(images))


def read_twice(recording):
    """How often each image was decoded. Both passes must see the right pixels."""
    with with_shrunk_images(recording, width_px=32) as kept:
        for shrink in (4, 2):
            for image, shade in zip(kept.frames(), SHADES, strict=True):
                expected = np.full((48 // shrink, 64 // shrink), shade)
                assert np.array_equal(image.pixels.gray(shrink), expected)
    return [image.pixels.decodes for image in recording.frames()]


def test_each_image_is_decoded_once_for_both_passes(recording):
    assert read_twice(recording) == [1, 1, 1]


def test_images_past_the_limit_are_decoded_again(recording, monkeypatch):
    monkeypatch.setattr(shrunk_images, "MAX_BYTES", 2 * 32 * 24)
    assert read_twice(recording) == [1, 1, 2]


def test_a_temporary_folder_that_cannot_be_written_costs_only_time(
    recording, monkeypatch, tmp_path
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    assert read_twice(recording) == [2, 2, 2]


def test_an_image_outlives_the_file_and_passes_to_another_process(recording):
    with with_shrunk_images(recording, width_px=32) as kept:
        image = next(kept.frames())
        gray, sent = image.pixels.gray(2), pickle.loads(pickle.dumps(image))
    assert np.array_equal(image.pixels.gray(2), gray) and np.array_equal(sent.pixels.gray(2), gray)
    assert image.pixels.gray().shape == (48, 64)
