"""The part of a recording that the settings select, served a look at a time in single precision."""

import copy
import hashlib
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Recording

LARGEST_HASHED = 2**30  # bytes

Step = Callable[[np.ndarray, int], np.ndarray]  # takes a look's used frames, and its place among the used looks


class Frames:
    """The cropped frames that are not left out. Looks come divided by `scale`, so their squares stay finite."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        array = recording.frames
        if array.ndim != 4 or 0 in array.shape:
            raise InputError(f"a recording is (look, frame, y, x) and not empty, but this one is {array.shape}.")
        self._array = array
        self.box = self._rows, self._columns = _cropped(array.shape[2:], settings.crop)
        self._repairs: tuple[Step, ...] = ()
        self._corrections: tuple[Step, ...] = ()
        self.look_numbers = np.flatnonzero(_kept(array.shape[0], settings.skip_looks, "look"))
        self.used = _kept(array.shape[1], settings.skip_frames, "frame")
        self.shape = self._rows.stop - self._rows.start, self._columns.stop - self._columns.start
        # Some programs save every array as complex.
        self.is_complex = array.dtype.kind == "c" and any(look.imag.any() for look in self._stored())

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest recorded value, which must be finite."""
        extremes = []
        for number, look in zip(self.look_numbers, self.raw(), strict=True):
            for part in (look.real, look.imag) if self.is_complex else (look,):
                extremes += [float(part.min()), float(part.max())]
            if not np.isfinite(extremes).all():
                frame = np.flatnonzero(self.used)[np.isfinite(look).all(axis=(1, 2)).argmin()]
                raise InputError(
                    f"look {number}, frame {frame} holds NaN or infinite values. Leave it out, crop them away, "
                    + Message("or set ", Setting("mask_bad_pixels"), ".")
                )
        return min(extremes), max(extremes)

    @property
    def offset(self) -> float:
        """The recorded value that is served as zero."""
        return 0.0 if self.is_complex else self.extremes[0] / 2 + self.extremes[1] / 2

    @property
    def scale(self) -> float:
        low, high = self.extremes
        return math.ldexp(1.0, math.frexp(max(high - self.offset, self.offset - low))[1] - 1)  # divides exactly

    def repaired(self, repair: Step) -> "Frames":
        """These frames as if the camera had recorded what `repair` returns. It must not write to its argument."""
        other = copy.copy(self)
        other._repairs += (repair,)
        vars(other).pop("extremes", None)
        return other

    def corrected(self, correction: Step) -> "Frames":
        """These frames with one more step after the scaling, which may work in place."""
        other = copy.copy(self)
        other._corrections += (correction,)
        return other

    def __len__(self) -> int:
        return len(self.look_numbers)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Each look's used frames as a new array, holograms having lost their dark offset."""
        single = np.complex64 if self.is_complex else np.float32
        for index, look in enumerate(self.raw()):
            # Wide types lose their offset and scale before they lose their precision.
            values = look.astype(np.result_type(look.dtype, single), order="C")
            values -= self.offset
            values /= self.scale
            values = values.astype(single, copy=False)
            for correction in self._corrections:
                values = correction(values, index)
            yield values

    def raw(self) -> Iterator[np.ndarray]:
        """Each look's used frames, with the values that were recorded."""
        for index, look in enumerate(self._stored()):
            look = look if self.is_complex else look.real
            for repair in self._repairs:
                look = repair(look, index)
            yield look

    def input_hash(self) -> str:
        """SHA-256 of the recording's shape, type and values, whatever their byte order or layout in memory.

        Of a very large recording only the pixels in use count, as a crop is there to avoid reading the rest.
        """
        array, kind = self._array, self._array.dtype.newbyteorder("<")
        digest = hashlib.sha256(f"{kind.name} {' '.join(map(str, array.shape))}\n".encode())
        whole = math.prod(array.shape) * kind.itemsize <= LARGEST_HASHED
        for look in (array[number] for number in range(len(array))) if whole else self._stored():
            digest.update(np.ascontiguousarray(look, kind).data)
        return digest.hexdigest()

    def _stored(self) -> Iterator[np.ndarray]:
        for number in self.look_numbers:
            # One index, so that frames which are still in their file are read no further than the crop.
            look = np.asarray(self._array[int(number), :, self._rows, self._columns])
            yield look if self.used.all() else look[self.used]


def _cropped(shape: tuple[int, ...], crop: tuple[int, int, int, int] | None) -> tuple[slice, slice]:
    height, width = shape
    top, bottom, left, right = crop or (0, height, 0, width)
    if not (0 <= top < bottom <= height and 0 <= left < right <= width):
        raise InputError(
            f"the crop {crop} does not lie in frames of {height} x {width} pixels. "
            f"Give top < bottom from 0 to {height}, then left < right from 0 to {width}."
        )
    return slice(top, bottom), slice(left, right)


def _kept(count: int, skipped: tuple[int, ...], noun: str) -> np.ndarray:
    kept = np.ones(count, bool)
    for number in skipped:
        if not 0 <= number < count:
            raise InputError(f"there is no {noun} {number} to leave out: the {noun}s run from 0 to {count - 1}.")
        kept[number] = False
    if not kept.any():
        raise InputError(f"every {noun} is left out. Keep at least one.")
    return kept
