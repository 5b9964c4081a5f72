"""Bringing a volume and the truth onto one grid, with one direction and origin of depth."""

from typing import NamedTuple

import numpy as np


class DepthAlignment(NamedTuple):
    """Depth z, in the truth's voxels, moves to `direction * z + shift`, round the circle."""

    direction: int
    shift: int

    def apply(self, volume: np.ndarray) -> np.ndarray:
        return volume[self.direction * (np.arange(len(volume)) - self.shift) % len(volume)]


def resample(volume: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The same field on another grid: interpolated linearly where that is finer, averaged where coarser."""
    for axis, (old, new) in enumerate(zip(volume.shape, shape, strict=True)):
        if old != new:
            offset = np.arange(new)[:, None] * old / new - np.arange(old)
            distance = abs((offset + old / 2) % old - old / 2)
            weights = (1 - distance / max(1, old / new)).clip(0).astype(np.float32)
            weights /= weights.sum(axis=1, keepdims=True)
            volume = np.moveaxis(np.tensordot(weights, volume, (1, axis)), 0, axis)
    return volume


def find_alignment(volume: np.ndarray, truth: np.ndarray) -> DepthAlignment:
    """The direction and origin of depth, which a hologram cannot tell, that fit a truth of the same shape best."""
    depth = len(truth)
    volume_rows, truth_rows = ((array / (float(array.max()) or 1.0)).reshape(depth, -1) for array in (volume, truth))
    overlap = volume_rows @ truth_rows.T
    z = np.arange(depth)
    candidates = [DepthAlignment(direction, shift) for direction in (1, -1) for shift in range(depth)]
    return max(candidates, key=lambda move: overlap[z, (move.direction * z + move.shift) % depth].sum())


def align(volume: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The volume on the truth's grid, flipped and rolled in depth to lie on it."""
    volume = resample(volume, truth.shape)
    return find_alignment(volume, truth).apply(volume)
