"""How cameras lay pixels out in bytes: NumPy's types, and packed ones."""

import math
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting

USUAL_TYPES = ("uint8", "uint16", ">u2", "int16", "float32", ">f4", "float64", "complex64", "complex128")
MOSAIC_NOTE = "The camera has a colour mosaic, which was read as grey. Its pattern adds peaks to the spectrum."


class PixelType(NamedTuple):
    dtype: np.dtype
    bits: int = 0  # of a packed pixel
    # A stream with the high bits first (None) or the low bits first (<), or two pixels in three bytes (>).
    packing: Literal["<", ">"] | None = None

    def bytes_for(self, pixels: int) -> int:
        if self.packing == ">":
            return 3 * -(-pixels // 2)
        return -(-pixels * (self.bits or 8 * self.dtype.itemsize) // 8)

    def decode(self, data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The pixels that the bytes `data` start with."""
        pixels = math.prod(shape)
        data = np.asarray(data[: self.bytes_for(pixels)])
        if not self.bits:
            return data.view(self.dtype).reshape(shape)
        from imagecodecs import packints_decode

        return packints_decode(data.tobytes(), "u2", self.bits, bitorder=self.packing)[:pixels].reshape(shape)


# GenICam's names. Those that end in "p" and in "packed" take the same room at 12 bits, but differ.
PACKED_TYPES = {
    **{f"mono{bits}p": PixelType(np.dtype("u2"), bits, "<") for bits in (10, 12, 14)},
    **{f"mono{bits}packed": PixelType(np.dtype("u2"), bits, ">") for bits in (12, 10)},
}
_UNPACKED_TYPES = {"mono8": "u1", "mono8s": "i1", "mono32": "u4", **{f"mono{bits}": "u2" for bits in (10, 12, 14, 16)}}


def pixel_type(text: str, path: Path) -> PixelType:
    order, name = (text[0], text[1:]) if text.startswith(("<", ">")) else ("<", text)
    name = name.strip().lower()
    if order == "<" and name in PACKED_TYPES:
        return PACKED_TYPES[name]
    try:
        dtype = np.dtype(_UNPACKED_TYPES.get(name, name))
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "uifc":
        raise InputError(
            Message(f"{path}: ", Setting("raw_dtype"), f" {text!r} is not a pixel type. ")
            + f"Use one such as {', '.join(USUAL_TYPES[:5])}, or a packed one: {', '.join(PACKED_TYPES)}. "
            "12-bit values that take two bytes each are uint16."
        )
    return PixelType(dtype.newbyteorder(">" if order == ">" else "<"))
