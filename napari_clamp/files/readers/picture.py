"""One frame as PNG, BMP, JPEG or PGM."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.lazy_array import Stored, all_at_once

_GREY_MODES = {"L": "u1", "I;16": "u2", "I;16B": "u2", "I": "i4", "F": "f4"}
_PNG_BIT_DEPTH = 24  # its place in the file


@contextmanager
def open_picture(path: Path, settings: Settings) -> Iterator[Stored]:
    from PIL import Image

    try:
        image = Image.open(path)
    except Image.DecompressionBombError:
        raise InputError(f"{path}: has too many pixels to hold in memory. Crop it, or save it as TIFF.") from None
    with image:
        if image.format == "PNG" and getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{path}: is an animation. Save its frames as separate files, or as one TIFF.")
        shape = (image.height, image.width)
        if image.mode in _GREY_MODES:
            stored = all_at_once(path, shape, np.dtype(_GREY_MODES[image.mode]), lambda: np.asarray(image))
        elif image.format == "PNG" and _png_bits(path) == 16:
            stored = all_at_once(path, (*shape, 3), np.dtype("u2"), lambda: _deep_colour_png(path))
        else:
            stored = all_at_once(path, (*shape, 3), np.dtype("u1"), lambda: np.asarray(image.convert("RGBA"))[..., :3])
        yield replace(stored, axes="yxc"[: len(stored.shape)])


def _png_bits(path: Path) -> int:
    with path.open("rb") as file:
        return file.read(_PNG_BIT_DEPTH + 1)[-1]


def _deep_colour_png(path: Path) -> np.ndarray:
    """Pillow would keep only the top 8 of the 16 bits."""
    from imagecodecs import png_decode

    pixels = png_decode(path.read_bytes())
    return pixels[..., [0, 0, 0] if pixels.shape[-1] == 2 else [0, 1, 2]]
