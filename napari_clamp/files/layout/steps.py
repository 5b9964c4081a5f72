"""What one step of the chirp does to the field, and where a run of frames does something else.

A step turns each cell's phase by an angle that its depth sets. That map is the same at every step of every look, but
for a piston, and a downward step gives its conjugate.
"""

import numpy as np

from napari_clamp.files.layout.signatures import Signatures

_MOST_SEEDS = 32
_STEADY = 0.06  # radians by which the common phase of the steps may differ, on a quiet bench
_LEAST_TURN = 0.3  # radians a step; a plate that turns the phase less is too near zero depth to tell a direction


class Chirp:
    """The step that most neighbours in `sequence`, a list of frames, have in common."""

    def __init__(self, signatures: Signatures, sequence: np.ndarray) -> None:
        self.signatures, self.sequence = signatures, sequence
        self._root = np.sqrt(signatures.weights)
        steps = weighted_steps(signatures, sequence)
        seeds = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_SEEDS).astype(int))]
        step = seeds[np.maximum(abs(seeds @ seeds.conj().T), abs(seeds @ seeds.T)).sum(1).argmax()]
        for _ in range(3):
            up, down = steps @ step.conj(), steps @ step
            rising, share = abs(up) >= abs(down), np.maximum(abs(up), abs(down))
            total = (up.conj() * rising) @ steps + ((down.conj() * ~rising) @ steps).conj()
            step = _unit(total)
        self._step = step
        # Each step is judged by the others alone, or noise would agree with itself.
        along = np.where(rising, (steps @ total.conj()), (steps @ total)) - np.where(rising, up, down)
        rest = np.vdot(total, total).real - 2 * share * abs(along) - share**2
        self.fits = np.minimum(abs(along) / np.sqrt(rest.clip(1e-6)), 1)
        self.level = float(np.quantile(self.fits, 0.6))
        self.is_clear = self.level > 3 * signatures.chance
        common = steps @ self._root
        self.turn = steady_turn(common[self.fits >= 0.7 * self.level])

    def fit(self, first: np.ndarray, second: np.ndarray, apart: int = 1) -> np.ndarray:
        """How well each pair of frames passes for being `apart` steps apart, either way."""
        steps = self.signatures.steps(first, second) * self._root
        step = _unit(abs(self._step) * np.exp(1j * apart * np.angle(self._step)))
        fits = np.maximum(abs(steps @ step.conj()), abs(steps @ step))
        if self.turn is None:
            return fits
        # On a flat plate, only the common phase tells one step from two.
        expected = np.arccos(np.cos(apart * self.turn))
        return fits * np.cos((abs(np.angle(steps @ self._root)) - expected) / 2) ** 2


def weighted_steps(signatures: Signatures, run: np.ndarray) -> np.ndarray:
    """The steps between neighbours in a run of frames, as unit vectors."""
    steps = signatures.steps(run[:-1], run[1:])
    steps *= np.sqrt(signatures.weights)
    return steps


def mean_step(steps: np.ndarray) -> np.ndarray:
    """The unit vector that these steps share, whatever their pistons."""
    step = steps[len(steps) // 2]
    for _ in range(3):
        step = _unit((steps @ step.conj()).conj() @ steps)
    return step


def agreement(steps: np.ndarray) -> np.ndarray:
    """For every two of these mean steps: 1 if they show the same relief, -1 if it is inside out, 0 if unrelated."""
    same, opposite = abs(steps @ steps.conj().T) ** 2, abs(steps @ steps.T) ** 2
    relief = np.sqrt((1 - opposite.diagonal()).clip(1e-3))
    return (same - opposite) / np.outer(relief, relief)


def steady_turn(common: np.ndarray) -> float | None:
    """The angle by which every step turns the whole field, either way, if they agree on one."""
    angles = abs(np.angle(common))
    turn = float(np.median(angles)) if len(angles) >= 4 else 0.0
    steady = _LEAST_TURN < turn < np.pi - _LEAST_TURN and np.quantile(abs(angles - turn), 0.7) < _STEADY
    return turn if steady else None


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (float(np.linalg.norm(vector)) or 1.0)
