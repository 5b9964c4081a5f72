"""What the values themselves tell of an array's axes."""

import numpy as np

from napari_clamp.files.lazy_array import Stored


def centred(length: int, most: int) -> slice:
    start = max(length - most, 0) // 2
    return slice(start, min(start + most, length))


def roughness(stored: Stored) -> tuple[np.ndarray, np.ndarray]:
    """For each axis, how much the power of a slice changes along it, and how much it might in plain noise.

    Speckle and the scene make rows differ, and columns too. Whole frames and whole looks are all about as bright.
    """
    most = 128 if sum(length > 1 for length in stored.shape) <= 3 else 48
    block = _finite(stored.read(tuple(centred(length, most) for length in stored.shape)))
    changes = np.zeros(block.ndim)
    for axis, length in enumerate(block.shape):
        if length > 1:
            power = np.log(np.moveaxis(block, axis, 0).reshape(length, -1).var(axis=1) + 1e-30)
            lag = min(4, length // 2)
            changes[axis] = np.median(abs(power[lag:] - power[:-lag]))
    return changes, 3 * np.sqrt(np.array(block.shape) / block.size)


def _finite(block: np.ndarray) -> np.ndarray:
    """In single precision, at a scale where its squares neither overflow nor vanish."""
    block = np.nan_to_num(block, nan=0, posinf=0, neginf=0) if block.dtype.kind in "fc" else block
    block = block / (float(abs(block).max()) or 1.0)
    return block.astype(np.complex64 if block.dtype.kind == "c" else np.float32)
