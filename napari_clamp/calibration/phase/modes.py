"""The shapes that a phase error is made of: cosines along the chirp or across the pupil, from coarse to fine."""

from collections.abc import Sequence

import numpy as np

FLAT = 0.1  # the curvature stops growing at about 1 / FLAT cycles
MARGIN = 1.5  # the cosines span this many times the support, so that they are not all level at its ends


class Support:
    """Where a phase matters: the used frames, or the aperture. `plain` shapes are kept out of every fit.

    They are the constant, which changes nothing, and the ramps, which only move the scene.
    """

    def __init__(self, mask: np.ndarray, also_plain: Sequence[np.ndarray] = ()) -> None:
        self.mask = mask
        places: np.ndarray = np.indices(mask.shape)
        self.ramps = np.array(
            [(axis - axis[mask].mean()) / size for axis, size in zip(places, mask.shape, strict=True)]
        )
        self._plain = np.array([mask, *self.ramps, *also_plain]).reshape(-1, mask.size) * mask.ravel()
        self._inverse = np.linalg.pinv(self._plain)

    def shaped(self, phase: np.ndarray) -> np.ndarray:
        """A (look, ...) phase without its plain shapes, and zero outside."""
        flat = (phase * self.mask).reshape(len(phase), -1)
        return (flat - flat @ self._inverse @ self._plain).reshape(phase.shape)

    def rms(self, phase: np.ndarray) -> float:
        return float(np.sqrt(np.mean(phase[..., self.mask] ** 2)))


class Modes:
    """Cosines of up to `finest` cycles over the support, for each look or `shared` by all.

    Coarse ones are scaled up, since the cost hardly feels them: that evens out its curvature for the optimiser.
    """

    def __init__(self, support: Support, looks: int, finest: float, shared: bool = False) -> None:
        self.support, self.looks, self.shared = support, looks, shared
        self._cosines, cycles = [], []
        for size in support.mask.shape:
            cycles.append(np.arange(int(2 * MARGIN * min(finest, size / 2)) + 1) / (2 * MARGIN))
            places = (np.arange(size) + 0.5) / size + (MARGIN - 1) / 2
            self._cosines.append(np.cos(2 * np.pi * cycles[-1][:, None] * places))
        self.cycles = np.sqrt(sum(axis**2 for axis in np.meshgrid(*cycles, indexing="ij")))
        self.weights = ((self.cycles > 0) & (self.cycles <= finest)) * (1 / np.maximum(self.cycles, 0.5) + FLAT)
        self.shape = (1 if shared else looks, *self.cycles.shape)

    def phase(self, coefficients: np.ndarray) -> np.ndarray:
        phase = _along_each(coefficients * self.weights, self._cosines)
        return np.broadcast_to(self.support.shaped(phase), (self.looks, *self.support.mask.shape))

    def gradient(self, by_phase: np.ndarray) -> np.ndarray:
        """The adjoint of `phase`."""
        by_phase = by_phase.sum(axis=0, keepdims=True) if self.shared else by_phase
        return _along_each(self.support.shaped(by_phase), [cosines.T for cosines in self._cosines]) * self.weights


def _along_each(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (1, 0))
    return array
