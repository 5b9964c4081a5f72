"""Headerless frames, given their shape and type."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.lazy_array import Box, Stored, describe, mapped, noted, spaced, stacked_reader
from napari_clamp.files.read_errors import explaining
from napari_clamp.files.readers.pixel_types import PACKED_TYPES, USUAL_TYPES, PixelType, pixel_type
from napari_clamp.files.readers.raw_checks import ends_in_footer, type_doubts
from napari_clamp.message import Message, Setting


@contextmanager
def open_raw(path: Path, settings: Settings) -> Iterator[Stored]:
    size, shape = path.stat().st_size - settings.raw_offset, settings.raw_shape
    if not shape:
        raise AmbiguousInputError(
            f"{path}: is in no format that has a known header. If it holds raw frames, give their shape with "
            + Message(Setting("raw_shape"), " (slowest axis first, such as 9,64,128,128) and their type with ")
            + Message(Setting("raw_dtype"), " (such as uint16)."),
            "raw_shape",
        )
    if min(shape) < 1:
        raise InputError(
            Message(f"{path}: ", Setting("raw_shape"), f" {describe(shape)} must be lengths of 1 or more.")
        )
    frame = shape[-3:] if shape[-1] in (3, 4) else shape[-2:]  # with its colours
    count, header = math.prod(shape) // math.prod(frame), settings.raw_frame_header

    def stride_of(pixel: PixelType) -> int:
        return header + pixel.bytes_for(math.prod(frame))

    fitting = [name for name in (*USUAL_TYPES, *PACKED_TYPES) if count * stride_of(pixel_type(name, path)) == size]
    if settings.raw_dtype is None:
        raise AmbiguousInputError(
            Message(f"{path}: has no header to give its pixel type. Give it with ", Setting("raw_dtype"), ", such as ")
            + f"{', '.join(fitting or USUAL_TYPES[:5])} (> marks big-endian).",
            "raw_dtype",
            fitting or (*USUAL_TYPES, *PACKED_TYPES),
        )
    pixel = pixel_type(settings.raw_dtype, path)
    stride = stride_of(pixel)
    repeats = size // (count * stride) if len(shape) <= 3 else min(size // (count * stride), 1)
    if repeats < 1:
        raise _misfit(path, settings, size, count, stride, fitting)
    frames = spaced(path, repeats * count, (stride - header,), np.dtype("u1"), settings.raw_offset + header, stride)
    data = frames.read(frames.whole)
    notes = []
    if spare := size - repeats * count * stride:
        after = mapped(path, (spare,), np.dtype("u1"), settings.raw_offset + size - spare).read((slice(None),))
        if not ends_in_footer(data, after, pixel, count_is_given=repeats == 1):
            raise _misfit(path, settings, size, count, stride, fitting)
        notes.append(
            f"The last {spare:,} bytes were passed over as a footer. "
            + Message("If it is a header, set ", Setting("raw_offset"), ".")
        )
    if repeats > 1:
        shape = (repeats, *shape)
        notes.append(
            Message(f"The file is {repeats} times ", Setting("raw_shape"), f", and was read as {describe(shape)}.")
        )
    doubts = type_doubts(data, pixel, path)
    with explaining(doubts):
        yield noted(_as_pixels(frames, shape, frame, pixel), *notes, *doubts)


def _as_pixels(frames: Stored, shape: tuple[int, ...], frame: tuple[int, ...], pixel: PixelType) -> Stored:
    """From (frame, byte)."""

    def read_view(box: Box) -> np.ndarray:
        return frames.read(frames.whole).view(pixel.dtype).reshape(shape)[box]

    def read_packed(index: int, box: Box) -> np.ndarray:
        return pixel.decode(frames.read((slice(index, index + 1), slice(None)))[0], frame)[box]

    read = stacked_reader(shape[: -len(frame)], read_packed) if pixel.bits else read_view
    return replace(frames, shape=shape, dtype=pixel.dtype, read=read, mapped=not pixel.bits)


def _misfit(path: Path, settings: Settings, size: int, count: int, stride: int, fitting: list[str]) -> InputError:
    spare, header = size - count * stride, settings.raw_frame_header
    cures = [Setting("raw_dtype", name) for name in fitting[:1]]
    if spare > 0 and count > 1 and spare % count == 0 and spare // count < stride / 4:
        cures.append(Setting("raw_frame_header", header + spare // count))
    if 0 < spare < max(stride, 65536) and spare < size / 2:
        cures.append(Setting("raw_offset", settings.raw_offset + spare))
    suspects = Message(", ").join(map(Setting, ("raw_shape", "raw_dtype", "raw_offset")))
    return InputError(
        f"{path}: has {max(size, 0):,} bytes of data, but {describe(settings.raw_shape or ())} of {settings.raw_dtype}"
        f"{' with frame headers' * bool(header)} takes {count * stride:,}"
        + (". It is truncated, or" if spare < 0 else ", and what is left over does not look like a footer. One of")
        + Message(" ", suspects, " or ", Setting("raw_frame_header"), " is wrong.")
        + (Message(" The size would fit ", Message(", or ").join(cures), ".") if cures else "")
    )
