"""NorPix StreamPix sequences, .seq."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.lazy_array import Stored, flipped, noted, spaced
from napari_clamp.files.read_errors import truncated, unpack_at
from napari_clamp.files.readers.pixel_types import MOSAIC_NOTE

_GREY, _MOSAIC, _BGR = 100, 101, 200  # image formats


@contextmanager
def open_seq(path: Path, settings: Settings) -> Iterator[Stored]:
    (version,) = unpack_at(path, 28, "<i")
    width, height, bits, size, kind, count, origin, stride, compression = unpack_at(path, 548, "<3I4x5I36xI")
    colours = 3 if kind == _BGR else 1
    if compression or kind not in (_GREY, _MOSAIC, _BGR) or bits / colours not in (8, 16, 32):
        raise InputError(
            f"{path}: is a compressed or packed sequence (format {kind}, {bits} bits), which cannot be read. "
            "Export it from StreamPix uncompressed, or as TIFF."
        )
    dtype = np.dtype(f"<u{bits // colours // 8}")
    shape = (height, width, 3) if colours == 3 else (height, width)
    if not 0 < math.prod(shape) * dtype.itemsize <= size <= stride:
        raise truncated(path, f"its header gives {size:,} bytes to frames of {height} x {width} pixels of {bits} bits")
    offset = 8192 if version >= 5 else 1024
    present = (path.stat().st_size - offset - size) // stride + 1
    # A recording that was cut off leaves the count at 0. Rows may be padded, and so are read at their full length.
    row, ragged = divmod(size, height * colours * dtype.itemsize)
    padded = shape if ragged or (row - width) * colours * dtype.itemsize >= 64 else (height, row, *shape[2:])
    whole = spaced(path, count or max(present, 1), padded, dtype, offset, stride)

    def read(box: tuple[slice, ...]) -> np.ndarray:
        return whole.read((*box[:2], slice(*box[2].indices(width)[:2]), *box[3:]))

    stored = replace(whole, shape=(whole.shape[0], *shape), read=read, axes="nyxc"[: len(shape) + 1])
    notes = [MOSAIC_NOTE] * (kind == _MOSAIC)
    if 0 < count < present:
        notes.append(f"The file has room for {present} frames. Its header counts {count}, and those were read.")
    if origin:
        notes.append(f"It was recorded in a loop, with its origin at frame {origin}. The frames were read as stored.")
    yield noted(flipped(stored, 3) if colours == 3 else stored, *notes)
