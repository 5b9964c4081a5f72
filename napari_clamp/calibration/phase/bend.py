"""The cost as a function of the chirp's bend."""

import copy

import numpy as np
import torch

from napari_clamp.calibration.phase.sharpness import Columns, Slope, phasor

PLAINEST = 0.5  # the share of the columns that is used; a second return in one pulls on the bend
LEAST_SPREAD = 0.7  # cells rms. A thinner scene cannot show a bend, nor does one blur it


class BendCost:
    """Its `phase` is added to the columns' bend, in radians at the scene's rms distance from its own middle.

    A small bend is a piston in proportion to each column's depth, and is tried as that. Trying it in the transform
    would also change the shape of a point, and the cost would bend a straight chirp to lower the sidelobes.
    About the scene's middle the bend and the pistons hardly trade, so each can be fitted in turn.
    """

    def __init__(self, columns: Columns, pistons: np.ndarray) -> None:
        self.pistons = pistons
        self.columns, depths, weights = columns.plainest(pistons, PLAINEST)
        self.middle = float(np.average(depths, weights=weights + 1e-12))
        spread = float(np.average((depths - self.middle) ** 2, weights=weights + 1e-12)) ** 0.5
        least = LEAST_SPREAD / pistons.shape[1]
        self.is_deep, self.radians_per_step = spread > least, 2 * np.pi * max(spread, least)
        levers = -2 * np.pi * (depths - self.middle) / self.radians_per_step
        self._levers = torch.from_numpy(levers.astype(np.float32)).to(columns.fields[0].device)[..., None]

    def changes(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What this phase adds to the pistons, and to the bend."""
        bend = phase[0] / self.radians_per_step
        return 2 * np.pi * self.middle * bend, bend

    def __call__(self, phase: np.ndarray) -> Slope:
        return self._bent(phase)(self.pistons, lambda look: self._levers[look])

    def costs(self, phase: np.ndarray) -> np.ndarray:
        return self._bent(phase).costs(self.pistons)

    def chance(self, phase: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signs = self.columns.signs(rng)
        return self._bent(phase)(self.pistons, lambda look: self._levers[look] * signs(look)).gradient

    def _bent(self, phase: np.ndarray) -> Columns:
        if not phase.any():
            return self.columns
        bent, turn = copy.copy(self.columns), torch.from_numpy(-phase[0].astype(np.float32)).to(self._levers.device)
        bent.fields = [field * phasor(lever * turn) for field, lever in zip(bent.fields, self._levers, strict=True)]
        return bent
