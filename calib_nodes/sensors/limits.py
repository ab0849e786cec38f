"""Sizes past which input is refused before anything is allocated for it."""

from calib_nodes.errors import InputError

MAX_POINTS = 50_000_000
MAX_PIXELS = 150_000_000
MAX_IMAGE_SIDE = 32_000
# For one cloud file, image file, message or chunk of a bag, once unpacked.
MAX_BYTES = 2 << 30


def check_point_count(count: int, source: object) -> None:
    if not 0 <= count <= MAX_POINTS:
        raise InputError(
            f"{source} claims {count} points, and the limit is {MAX_POINTS}: thin the cloud out"
        )


def check_image_size(width: int, height: int, source: object) -> None:
    sides_fit = 0 < width <= MAX_IMAGE_SIDE and 0 < height <= MAX_IMAGE_SIDE
    if not sides_fit or width * height > MAX_PIXELS:
        raise InputError(
            f"{source} claims an image of {width}x{height}: a side must be from 1 to"
            f" {MAX_IMAGE_SIDE} pixels, and the whole at most {MAX_PIXELS // 10**6} megapixels"
        )


def check_length(claimed: int, held: int, source: object) -> None:
    if claimed > held:
        raise InputError(
            f"{source} is cut short or damaged: its header claims {claimed} bytes of data,"
            f" but it holds {held}"
        )
