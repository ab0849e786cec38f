"""Encodings beyond those that test_messages.py writes."""

import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
import zstandard

from calib_nodes.errors import InputError
from calib_nodes.sensors.pixels import message_pixels, read_pixels

from support.bags import IMAGE, picture

RAW, JPEG, GRAY = picture(), picture(encoding="jpeg"), IMAGE.pixels.gray()
BGR = cv2.resize(np.random.default_rng(0).integers(40, 216, (6, 8, 3), np.uint8), (640, 480))


@pytest.mark.parametrize("padding", [0, 64])
@pytest.mark.parametrize("encoding", ["nv12", "NV21", "nv24"])
def test_planar_yuv(encoding, padding):
    planes = cv2.cvtColor(BGR, cv2.COLOR_BGR2YUV_I420)
    luma, chroma = planes[:480], np.dstack(planes[480:].reshape(2, 240, 320))
    chroma = {"nv12": chroma, "NV21": chroma[..., ::-1], "nv24": chroma.repeat(2, 0).repeat(2, 1)}
    rows = chroma[encoding].reshape(len(chroma[encoding]), -1)
    padded = [np.pad(p, ((0, 0), (0, padding * p.shape[1] // 640))).ravel() for p in (luma, rows)]
    message = replace(RAW, encoding=encoding, step=640 + padding, data=np.concatenate(padded))
    pixels = message_pixels(message, "/image")
    assert np.array_equal(pixels.gray(), luma)
    assert np.abs(pixels.bgr().astype(int) - BGR).mean() < 1.5
    with pytest.raises(InputError, match="cut short"):
        message_pixels(replace(message, data=message.data[:400_000]), "/image")


def test_a_narrow_band_of_counts_keeps_its_contrast_beside_a_hot_pixel(tmp_path):
    counts = (7800 + 1.2 * GRAY).astype("<u2")
    counts[0, 0], counts[4, 4] = 65535, 0
    cv2.imwrite(str(tmp_path / "a.png"), counts)
    message = replace(RAW, encoding="mono16", step=1280, data=counts.ravel().view("u1"))
    for pixels in (read_pixels(tmp_path / "a.png"), message_pixels(message, "/image")):
        assert pixels.gray().std() > GRAY.std()
        assert np.corrcoef(pixels.gray().ravel(), GRAY.ravel())[0, 1] > 0.995


def test_a_bayer_topic_is_demosaiced_once():
    packed = cv2.imencode(".png", GRAY)[1].ravel()
    gray, mosaic = (
        message_pixels(replace(JPEG, format=f"bayer_rggb8; png compressed {to}", data=packed), "")
        for to in ("mono8", "")
    )
    assert np.array_equal(gray.gray(), GRAY)
    assert np.array_equal(mosaic.gray(), cv2.cvtColor(GRAY, cv2.COLOR_BayerBG2GRAY))


def test_zstd_unpacks_no_more_than_its_header_claims():
    def message(height, body):
        content = struct.pack("<IIBII", height, 640, 0, 640, 5) + b"mono8" + body
        return replace(JPEG, format="zstd", data=np.frombuffer(content, np.uint8))

    packed = zstandard.compress(GRAY.tobytes())
    assert np.array_equal(message_pixels(message(480, packed), "").gray(), GRAY)
    assert message_pixels(message(2, packed), "").array.base.nbytes < 20_000
    for height, body, words in ((10**6, packed, "claims"), (480, b"junk", "damaged")):
        with pytest.raises(InputError, match=words):
            message_pixels(message(height, body), "")
