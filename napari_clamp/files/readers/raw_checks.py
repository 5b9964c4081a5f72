"""Whether a headerless file's bytes bear out the shape and the type that it was given."""

import re
from pathlib import Path

import numpy as np

from napari_clamp.errors import AmbiguousInputError
from napari_clamp.files.readers.pixel_types import PACKED_TYPES, PixelType
from napari_clamp.message import Message, Setting

_SAMPLE = 65536  # bytes
_WINDOW = 48  # bytes that are judged together
_CHECKSUM = 16  # bytes; so few may look like pixels by chance
_MARKUP = re.compile(rb'\s*(<[?\w]|\{\s*")[\s -~]{6,}[>}]\s*')  # XML or JSON, which dim pixels resemble byte by byte
_IS_TEXT = np.isin(np.arange(256), [*b"\t\n\r", *range(32, 127)])


def ends_in_footer(frames: np.ndarray, after: np.ndarray, pixel: PixelType, count_is_given: bool) -> bool:
    """Whether the pixels stop just where the (frame, byte) array `frames` does, and the bytes `after` are not pixels.

    A wrong shape or type, or a header that was not passed over, leaves bytes over too. But those are pixels.
    """
    period = pixel.bytes_for(8) if pixel.bits else pixel.dtype.itemsize  # after which each byte means the same again
    length = frames.shape[1]
    chosen = frames[np.unique(np.linspace(0, len(frames) - 1, 16).astype(int))]
    # The frames' edges, which may be darker than the rest, are what lies beside a header or a footer.
    kept = min(length, _SAMPLE) // period * period
    if kept < 4 * _WINDOW:
        return False
    end = length // period * period
    sample = np.concatenate([chosen[:, :kept], chosen[:, end - kept : end]] if kept < end else [chosen[:, :kept]])
    counts = np.stack([np.bincount(sample[:, lane::period].ravel(), minlength=256) for lane in range(period)])
    surprise = -np.log((counts + 0.01) / counts.sum(1, keepdims=True))

    def measures(windows: np.ndarray, start: int = 0) -> np.ndarray:
        """How rare the bytes are, how many are text, and how many repeat."""
        lanes = (start + np.arange(windows.shape[-1])) % period
        repeats = windows[..., period:] == windows[..., :-period]
        return np.stack([surprise[lanes, windows].mean(-1), _IS_TEXT[windows].all(-1), repeats.all(-1)], -1)

    def is_pixels(window: np.ndarray, start: int = 0) -> bool:
        step = -(-len(window) // period) * period
        # The very ends are left out, since it is they that are in doubt.
        inner = sample[:, step : kept // step * step - step].reshape(-1, step)[:, : len(window)]
        usual, (rarity, is_text, is_constant) = measures(inner), measures(window, start)
        middle, high = np.quantile(usual[:, 0], [0.5, 0.995])
        is_odd = (is_text and usual[:, 1].mean() < 0.02) or (is_constant and usual[:, 2].mean() < 0.02)
        return not is_odd and rarity <= high + 0.5 * (high - middle)

    if not is_pixels(frames[-1, -_WINDOW:], length - _WINDOW):
        return False
    if _MARKUP.fullmatch(after[:_SAMPLE].tobytes()) or not is_pixels(after[:_WINDOW]):
        return True
    return count_is_given and len(after) <= _CHECKSUM and is_pixels(frames[0, : len(after)])


def type_doubts(frames: np.ndarray, pixel: PixelType, path: Path) -> list[str]:
    """A note if the (frame, byte) array `frames` makes more sense as another type of the same size."""
    start = max(frames.shape[1] - _SAMPLE, 0) // 2 // pixel.bytes_for(8) * pixel.bytes_for(8)
    data = np.array(frames[len(frames) // 2, start : start + _SAMPLE])
    count = len(data) // pixel.bytes_for(8) * 8
    if not count or pixel.dtype.itemsize == 1:
        return []
    values = pixel.decode(data, (count,))
    if pixel.bits:
        return [
            _smoother("when unpacked the other way", name)
            for name, other in PACKED_TYPES.items()
            if other.bytes_for(8) == pixel.bytes_for(8)
            and _spread(other, data, count) < 0.7 * _spread(pixel, data, count)
        ][:1]
    swapped, name = values.byteswap(), pixel.dtype.newbyteorder().str
    if pixel.dtype.kind in "fc":
        if _plausible_share(swapped) > 0.99 and _plausible_share(values) < 0.9:
            raise AmbiguousInputError(
                f"{path}: its values make sense only in the other byte order. "
                + Message("Give ", Setting("raw_dtype", name), "."),
                "raw_dtype",
                [name],
            )
        return []
    # Eight bits in the top of sixteen swap to small values too, but lose nothing either way.
    if np.ptp(swapped.astype(float)) > 255 and swapped.astype(float).std() < 0.7 * values.astype(float).std():
        return [_smoother("in the other byte order", name)]
    return []


def _smoother(how: str, name: str) -> str:
    return Message(f"The values are far smoother {how}. Is ", Setting("raw_dtype", name), " the right one?")


def _spread(pixel: PixelType, data: np.ndarray, count: int) -> float:
    return float(pixel.decode(data, (count,)).std()) / 2**pixel.bits


def _plausible_share(values: np.ndarray) -> float:
    """Floats in the wrong byte order have exponents at random, or next to nothing."""
    with np.errstate(invalid="ignore"):
        size = abs(np.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values).astype(float)
    size = size[size != 0]
    return float(np.mean((size > 1e-20) & (size < 1e20))) if size.size else 1.0
