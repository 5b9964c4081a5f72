"""Headerless frames, given their shape and type."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.lazy_array import Stored, describe, mapped
from napari_clamp.settings import Settings

_USUAL_TYPES = ("uint8", "uint16", ">u2", "int16", "float32", ">f4", "float64", "complex64", "complex128")


@contextmanager
def open_raw(path: Path, settings: Settings) -> Iterator[Stored]:
    size, shape = path.stat().st_size - settings.raw_offset, settings.raw_shape
    if not shape:
        raise AmbiguousInputError(
            f"{path}: is in no format that has a known header. If it holds raw frames, give their shape with "
            "--raw-shape (slowest axis first, such as 9,64,128,128) and their type with --raw-dtype (such as uint16).",
            "raw_shape",
        )
    if min(shape) < 1:
        raise InputError(f"{path}: --raw-shape {describe(shape)} must be lengths of 1 or more.")
    if settings.raw_dtype is None:
        fitting = [name for name in _USUAL_TYPES if np.dtype(name).itemsize * math.prod(shape) == size]
        raise AmbiguousInputError(
            f"{path}: has no header to give its pixel type. Give it with --raw-dtype, such as "
            f"{', '.join(fitting or _USUAL_TYPES[:5])} (> marks big-endian).",
            "raw_dtype",
            fitting or _USUAL_TYPES,
        )
    dtype = _pixel_type(settings.raw_dtype, path)
    expected = math.prod(shape) * dtype.itemsize
    repeats, spare = divmod(size, expected)
    if repeats < 1 or spare or (repeats > 1 and len(shape) > 3):
        raise InputError(
            f"{path}: has {max(size, 0):,} bytes of data, but {describe(shape)} of {settings.raw_dtype} takes "
            f"{expected:,}. {'It is truncated, or' if repeats < 1 else 'One of'} --raw-shape, --raw-dtype or "
            "--raw-offset is wrong."
        )
    stored = mapped(path, (repeats, *shape) if repeats > 1 else shape, dtype, settings.raw_offset)
    notes = [f"The file is {repeats} times --raw-shape, and was read as {describe(stored.shape)}."] * (repeats > 1)
    if _seems_swapped(path, dtype, settings.raw_offset, size):
        other = f"{'>' if dtype.str[0] == '<' else '<'}{dtype.str[1:]}"
        notes.append(f"The values are far smoother in the other byte order. Is --raw-dtype '{other}' the right one?")
    yield replace(stored, notes=tuple(notes))


def _pixel_type(text: str, path: Path) -> np.dtype:
    order, name = (text[0], text[1:]) if text.startswith(("<", ">")) else ("<", text)
    try:
        dtype = np.dtype(name.strip().lower())
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "uifc":
        raise InputError(
            f"{path}: --raw-dtype {text!r} is not a pixel type. Use one such as {', '.join(_USUAL_TYPES[:5])}. "
            "12-bit values that take two bytes each are uint16."
        )
    return dtype.newbyteorder(">" if order == ">" else "<")


def _seems_swapped(path: Path, dtype: np.dtype, offset: int, size: int) -> bool:
    if dtype.kind not in "ui" or dtype.itemsize == 1:
        return False
    sample = np.fromfile(path, dtype, min(size // dtype.itemsize, 65536), offset=offset)
    swapped = sample.byteswap()
    # Eight bits in the top of sixteen swap to small values too, but lose nothing either way.
    return bool(swapped.max() > 255 and swapped.astype(float).std() < sample.astype(float).std() / 8)
