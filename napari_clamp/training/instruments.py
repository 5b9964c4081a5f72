"""The apertures that training records through, and the errors that calibration leaves behind."""

import math

import numpy as np
import torch
from torch import Tensor

LARGEST_PHASE_ERROR = 0.3  # radians rms, in the pupil and again along the chirp
LARGEST_DRIFT = 0.1  # voxels rms


def disk(frequency: Tensor, radius: float, centre: np.ndarray | tuple[float, float] = (0, 0)) -> Tensor:
    return (frequency[:, None] - float(centre[0])) ** 2 + (frequency - float(centre[1])) ** 2 < radius**2


def ring(frequency: Tensor, radius: float, rng: np.random.Generator) -> Tensor:
    return disk(frequency, radius) & ~disk(frequency, radius * rng.uniform(0.15, 0.5))


def rectangle(frequency: Tensor, radius: float, rng: np.random.Generator) -> Tensor:
    """A square that just holds the disk, or one that is narrower one way."""
    height, width = rng.permutation([radius, radius * min(1, rng.uniform(0.6, 1.4))])
    return ((frequency[:, None] + 0.5).abs() < height) & ((frequency + 0.5).abs() < width)


def shading(frequency: Tensor, aperture: Tensor, rng: np.random.Generator) -> Tensor:
    """An uneven amplitude across the pupil, of unit power, as a camera's pixels or a beam's profile give."""
    across, (y, x) = frequency / frequency.abs().max(), rng.normal(0, 0.3, 2)
    amplitude = torch.exp(-rng.uniform(0, 0.8) * ((across[:, None] - y) ** 2 + (across - x) ** 2))
    return amplitude / amplitude[aperture].square().mean().sqrt()


def residual_phase(
    looks: int, frames: int, frequency: Tensor, shape: tuple[int, int, int], rng: np.random.Generator
) -> Tensor:
    """Radians, as (look, frame, y, x). On average it does not move the scene, so the truth stays true."""
    y, x = np.meshgrid(*[frequency.numpy() / float(frequency.abs().max())] * 2, indexing="ij")
    time = np.linspace(-1, 1, frames)
    curved = sum(rng.normal() * y**i * x ** (order - i) for order in (2, 3, 4) for i in range(order + 1))
    aberration = _untilted(np.asarray(curved), [y, x], y * y + x * x <= 1)
    wander = rng.normal(size=frames).cumsum() if rng.random() < 0.5 else np.polyval(rng.normal(size=4), time)
    chirp = _untilted(wander, [time], np.ones(frames, bool))
    in_pupil, along_chirp = rng.uniform(0, LARGEST_PHASE_ERROR, 2)
    phase = in_pupil * aberration + along_chirp * chirp[:, None, None]

    drift = rng.normal(0, rng.uniform(0, LARGEST_DRIFT), (3, looks, 1, 1, 1))
    drift -= drift.mean(1, keepdims=True)
    cycles = np.arange(frames)[:, None, None], frequency.numpy()[:, None], frequency.numpy()
    for moved, along, size in zip(drift, cycles, shape, strict=True):
        phase = phase + 2 * math.pi * moved * along / size
    return torch.from_numpy(phase).float()


def _untilted(phase: np.ndarray, axes: list[np.ndarray], inside: np.ndarray) -> np.ndarray:
    """Less its best plane, and scaled to 1 rms, both judged `inside`."""
    plane = np.stack([np.ones_like(phase), *axes], -1)
    phase = phase - plane @ np.linalg.lstsq(plane[inside], phase[inside])[0]
    return phase / (phase[inside].std() + 1e-9)
