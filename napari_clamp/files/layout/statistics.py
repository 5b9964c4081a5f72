"""What the values themselves tell of an array's axes."""

import numpy as np

from napari_clamp.files.lazy_array import Stored

# Below this, the likeness of two frames' speckle may be chance.
ALIKE = 0.06
_WINDOW = 256
_LOWEST_FRINGE = 0.04  # cycles per pixel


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


def likeness(frames: Stored, along: int, most: int | None = None) -> np.ndarray:
    """How alike each frame's speckle is to the next one's, along the first or second axis of (look, frame, y, x).

    For independent speckle, a / (a + b) is uniform whatever the scene, which gives 0. The same speckle gives 1.
    This quick guess decides how saved results were read, so it must not change. `signatures` checks it afterwards.
    """
    count = min(frames.shape[along], most or frames.shape[along])
    window = [centred(length, _WINDOW) for length in frames.shape[2:]]

    def spectra(start: int, stop: int) -> np.ndarray:
        box = [slice(0, 1), slice(0, 1), *window]
        box[along] = slice(start, min(stop, count))
        block = _finite(frames.read(tuple(box))).squeeze(1 - along)
        return block if np.iscomplexobj(block) else np.fft.fft2(block - block.mean((1, 2), keepdims=True))

    sample = spectra(0, 16)
    sideband = 1.0 if frames.dtype.kind == "c" else _one_sideband((abs(sample) ** 2).mean(0))
    values = []
    for start in range(0, count - 1, 32):
        speckle = abs(np.fft.ifft2(spectra(start, start + 33) * sideband)) ** 2
        speckle /= speckle.mean((1, 2), keepdims=True) + 1e-30
        values.append(1 - abs(np.diff(speckle, axis=0)).mean((1, 2)))
    return np.concatenate(values) if speckle.any() else np.zeros(count - 1)


def _one_sideband(power: np.ndarray) -> np.ndarray:
    """A filter that keeps the strong frequencies on one side of the spectrum, which leaves the speckle's envelope."""
    fy, fx = np.meshgrid(*map(np.fft.fftfreq, power.shape), indexing="ij")
    for axis in (0, 1):
        power = np.mean([np.roll(power, shift, axis) for shift in range(-2, 3)], axis=0)
    signal = np.clip(1 - np.quantile(power, 0.2) / (power + 1e-30), 0, None) * (np.hypot(fy, fx) > _LOWEST_FRINGE)
    angle = np.angle((signal**2 * (fx + 1j * fy) ** 2).sum()) / 2
    return (signal * (fx * np.cos(angle) + fy * np.sin(angle) > _LOWEST_FRINGE)).astype(np.float32)


def _finite(block: np.ndarray) -> np.ndarray:
    """In single precision, at a scale where its squares neither overflow nor vanish."""
    block = np.nan_to_num(block, nan=0, posinf=0, neginf=0) if block.dtype.kind in "fc" else block
    block = block / (float(abs(block).max()) or 1.0)
    return block.astype(np.complex64 if block.dtype.kind == "c" else np.float32)
