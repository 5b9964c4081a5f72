"""Phantom cameras' .cine files."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.lazy_array import Box, Stored, flipped, mapped, noted, stacked_reader
from napari_clamp.files.read_errors import check_length, truncated, unpack_at
from napari_clamp.files.readers.pixel_types import MOSAIC_NOTE, PixelType

_JPEG, _MOSAIC = 1, 2  # the file header's Compression
_PACKED_BITS = {256: 10, 1024: 12}  # by the bitmap header's biCompression
_SETUP_MARK, _SETUP_FLIPS = 140, 756  # places in the camera's setup


@contextmanager
def open_cine(path: Path, settings: Settings) -> Iterator[Stored]:
    compression, count, bitmap_at, setup_at, index_at = unpack_at(path, 0, "<4xH14x4I")
    width, height, bits, packing = unpack_at(path, bitmap_at, "<4xii2xHI")
    if compression == _JPEG or (packing and packing not in _PACKED_BITS):
        raise InputError(f"{path}: is a compressed cine, which cannot be read. Save it as Cine Raw, or as TIFF.")
    if count < 1 or width < 1 or not height or not (packing or bits in (8, 16, 24, 48)):
        raise truncated(path, f"its header gives {count} frames of {height} x {width} pixels of {bits} bits")
    colours = 3 if bits in (24, 48) and not packing else 1
    pixel = PixelType(np.dtype("u1" if bits in (8, 24) and not packing else "<u2"), _PACKED_BITS.get(packing, 0))
    shape = (abs(height), width, colours)
    starts = np.array(mapped(path, (count,), np.dtype("<i8"), index_at).read((slice(None),)))

    def frame_bytes(index: int) -> Stored:
        """Before the pixels comes an annotation, which starts with its own length and ends with theirs."""
        start = int(starts[index])
        if start < index_at or (annotation := unpack_at(path, start, "<I")[0]) < 8:
            raise truncated(path, f"frame {index} is not where its index says")
        (size,) = unpack_at(path, start + annotation - 4, "<I")
        if size < pixel.bytes_for(shape[0] * width * colours):
            raise truncated(path, f"frame {index} has only {size:,} bytes")
        return mapped(path, (size,), np.dtype("u1"), start + annotation)

    def read_frame(index: int, box: Box) -> np.ndarray:
        data = frame_bytes(index).read((slice(None),))
        row = pixel.bytes_for(width * colours)
        if not packing and len(data) == shape[0] * (padded := row + -row % 4):  # as in any bitmap
            data = data.reshape(-1, padded)[:, :row].ravel()
        frame = pixel.decode(data, shape)
        frame = _linear()[frame] if pixel.bits == 10 else frame
        return (frame[..., ::-1] if colours == 3 else frame[..., 0])[box]

    check_length(path, int(starts.max()))
    frame_bytes(int(starts.argmax()))
    axes = "nyxc" if colours == 3 else "nyx"
    stored = Stored((count, *shape)[: len(axes)], pixel.dtype, stacked_reader([count], read_frame), axes)
    if height > 0 and not packing:  # bitmaps are stored bottom first, and packed frames top first
        stored = flipped(stored, 1)
    mark, length = unpack_at(path, setup_at + _SETUP_MARK, "<2sH")
    if mark == b"ST" and length >= _SETUP_FLIPS + struct.calcsize("<II"):
        across, down = unpack_at(path, setup_at + _SETUP_FLIPS, "<II")
        for axis in [2] * bool(across) + [1] * bool(down):
            stored = noted(flipped(stored, axis), f"The frames were mirrored in {axes[axis]}, as the camera was set.")
    yield noted(stored, *[MOSAIC_NOTE] * (compression == _MOSAIC))


@cache
def _linear() -> np.ndarray:
    """The 12-bit counts that packed 10-bit codes stand for: Rec. 709's curve, fitted to the maker's table."""
    code = (np.arange(1024) - 63.355) / 952.511
    light = np.where(code < 0.081, code / 4.5, ((code.clip(0) + 0.099) / 1.099) ** (1 / 0.45))
    return (63.809 + 4016.95 * light).round().clip(0, 4095).astype(np.uint16)
