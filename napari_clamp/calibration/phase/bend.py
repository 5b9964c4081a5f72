"""The cost as a function of the chirp's bend."""

import copy

import numpy as np

from napari_clamp.calibration.phase.columns import Columns
from napari_clamp.calibration.phase.sharpness import Slope, on_device, phasor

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
        self._levers = on_device(levers[..., None], columns.device)

    def changes(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What this phase adds to the pistons, and to the bend."""
        bend = phase[0] / self.radians_per_step
        return 2 * np.pi * self.middle * bend, bend

    def __call__(self, phase: np.ndarray) -> Slope:
        return self.with_chance(phase)[0]

    def costs(self, phase: np.ndarray) -> np.ndarray:
        return self._bent(phase).costs(self.pistons)

    def with_chance(self, phase: np.ndarray) -> tuple[Slope, np.ndarray]:
        return self._bent(phase).with_chance(self.pistons, self._levers)

    def _bent(self, phase: np.ndarray) -> Columns:
        if not phase.any():
            return self.columns
        bent, device = copy.copy(self.columns), self.columns.device
        angles = self._levers * on_device(-phase[0], device)
        bent.fields = [field * phasor(angle, device) for field, angle in zip(bent.fields, angles, strict=True)]
        return bent
