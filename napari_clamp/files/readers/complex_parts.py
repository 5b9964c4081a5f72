"""Complex values whose real and imaginary parts were saved apart."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_clamp.files.lazy_array import Box, Stored, converted, describe, noted

# Longest first, so that "real" is not taken for "re" and two letters more.
_PARTS = (
    ("in_phase", "quadrature"),
    ("inphase", "quadrature"),
    ("real", "imaginary"),
    ("real", "imag"),
    ("real", "img"),
    ("real", "im"),
    ("re", "im"),
    ("i", "q"),
    ("r", "i"),
)


class Pair(NamedTuple):
    real: str
    imaginary: str
    whole: str  # the name without the word for the part
    doubtful: bool  # R and I may as well be a reference and an intensity


def pairs(names: Iterable[str]) -> Iterator[Pair]:
    """Names that differ only in the word for the part, such as Y_re and Y_im, or field/I and field/Q."""
    free = {name.lower(): name for name in names}
    for real, imaginary in _PARTS:
        for lower, name in list(free.items()):
            for found in re.finditer(real, lower):
                start, end = found.span()
                partner = lower[:start] + imaginary + lower[end:]
                if lower in free and partner in free:
                    other = free.pop(partner)
                    del free[lower]
                    both = f"{name[start:end]}+{other[start : start + len(imaginary)]}"
                    yield Pair(name, other, _whole_name(name[:start], both, name[end:]), real == "r")


def _whole_name(before: str, both: str, after: str) -> str:
    if not after and (stem := before.rstrip("/_-. ")):
        return stem
    if not before and after[:1] != "/" and (stem := after.lstrip("_-. ")):
        return stem
    return before + both + after


def joined_parts(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """`arrays`, with one complex array in place of each pair of parts."""
    joined = dict(arrays)
    for pair in pairs(name for name, array in arrays.items() if array.dtype.kind in "uif"):
        if (whole := from_pair(pair, arrays[pair.real], arrays[pair.imaginary])) is not None:
            del joined[pair.real], joined[pair.imaginary]
            joined[f"{pair.real}+{pair.imaginary}" if pair.whole in joined else pair.whole] = whole
    return joined


def from_pair(pair: Pair, real: Stored, imaginary: Stored) -> Stored | None:
    """The complex array, or None if these cannot be its parts."""
    if real.shape != imaginary.shape or not {real.dtype.kind, imaginary.dtype.kind} <= set("uif"):
        return None
    if pair.doubtful and not (_is_signed(real) and _is_signed(imaginary)):
        return None
    dtype = np.result_type(real.dtype, imaginary.dtype, np.complex64)
    whole = replace(real, dtype=dtype, read=lambda box: _complex(real.read(box), imaginary.read(box), dtype))
    note = f"{pair.real!r} and {pair.imaginary!r} were read as the real and imaginary parts of one array."
    return noted(replace(whole, mapped=False), note)


def from_fields(stored: Stored) -> Stored:
    """A compound type of just the two parts, as complex values. Any other array as it is."""
    fields = stored.dtype.names or ()
    if len(fields) != 2 or any(stored.dtype[field].kind not in "uif" for field in fields):
        return stored
    if (pair := next(pairs(fields), None)) is None:
        return stored
    dtype = np.result_type(stored.dtype[0], stored.dtype[1], np.complex64)
    return converted(stored, dtype, lambda block: _complex(block[pair.real], block[pair.imaginary], dtype))


def from_fifth_axis(stored: Stored) -> Stored:
    """A recording has four axes at most, so a fifth of length 2, last or first, holds the parts of signed values."""
    shape = stored.shape
    if len(shape) != 5 or 1 in shape or stored.axes or stored.dtype.kind not in "if":
        return stored
    # A first axis of 2 beside one that may be colour is two looks.
    axis = next((axis for axis in (4, 0) if shape[axis] == 2), None)
    if axis is None or (axis == 0 and {3, 4} & {shape[2], shape[4]}) or not _is_signed(stored):
        return stored
    dtype = np.result_type(stored.dtype, np.complex64)

    def read(box: Box) -> np.ndarray:
        real, imaginary = np.moveaxis(stored.read((*box[:axis], slice(2), *box[axis:])), axis, 0)
        return _complex(real, imaginary, dtype)

    whole = replace(stored, shape=shape[:axis] + shape[axis + 1 :], dtype=dtype, read=read, mapped=False)
    place = "last" if axis else "first"
    return noted(whole, f"The {place} axis of {describe(shape)} was read as the real and imaginary parts.")


def _is_signed(stored: Stored) -> bool:
    middle = tuple(slice(max(length // 2 - 8, 0), length // 2 + 8) for length in stored.shape)
    return len(stored.shape) > 1 and stored.nbytes > 0 and bool((stored.read(middle) < 0).any())


def _complex(real: np.ndarray, imaginary: np.ndarray, dtype: np.dtype) -> np.ndarray:
    values = np.empty(real.shape, dtype)
    values.real, values.imag = real, imaginary
    return values
