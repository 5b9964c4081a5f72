"""A measurement split into the part that is reconstructed, and the part that scores the result."""

import math
from dataclasses import replace

import numpy as np
import torch

from napari_clamp.analysis import resample
from napari_clamp.calibration.dark_looks import lit_looks
from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Measurement
from napari_clamp.optics import volume_shape
from napari_clamp.optics.quality_checks import correlated_looks
from napari_clamp.resources.devices import CPU
from napari_clamp.solver.factory import pose_problem
from napari_clamp.solver.held_out import Scorer, predicted_samples
from napari_clamp.solver.problem import Checkpoint

RIM = 0.2  # of the aperture's area. What is left is a slightly smaller aperture, which the networks know
GRID = 2.0  # the q at which every volume is scored. It holds all that a speckle average can show
ONE_LOOK = (
    f"There is one look, so the outer {RIM:.0%} of its aperture was held out. "
    "That ranks results less surely than whole looks do."
)
DARK_LOOKS = "The held-out looks hold only noise, so the held-out score means nothing. Leave them out."
SHARED_SPECKLE = (
    "The held-out looks share speckle with the others, so the held-out score favours results that keep it. "
    "Do not rank or tune by it."
)


class HoldOut:
    """Keeps the last `count` looks from the solver or, of a single look, the rim of its aperture."""

    def __init__(self, measurement: Measurement, count: int) -> None:
        self.seen, self.notes = measurement, []
        self._unseen: Measurement | None = None
        self._scorer: Scorer | None = None
        samples, looks = measurement.samples, len(measurement.samples)
        if not count:
            return
        if looks == 1:
            rim = _rim(measurement.aperture)
            self.seen, self._unseen = (
                replace(measurement, samples=samples * part, aperture=part)
                for part in (measurement.aperture & ~rim, rim)
            )
            self.notes.append(ONE_LOOK)
        elif count < looks:
            # Not every other look: neighbours are the likeliest to share speckle.
            self.seen, self._unseen = (replace(measurement, samples=part) for part in np.split(samples, [-count]))
            if not lit_looks(measurement)[-count:].any():
                self.notes.append(DARK_LOOKS)
            elif correlated_looks(samples[-count - 1 :][:2], measurement.aperture, measurement.noise_variance):
                self.notes.append(SHARED_SPECKLE)
        else:
            raise InputError(
                f"{measurement.source or measurement.name}: has {looks} looks in use, so holding out {count} leaves "
                + Message("none to reconstruct from. Try ", Setting("hold_out", usual_count(looks)), ".")
            )

    @torch.no_grad()
    def score(self, volume: np.ndarray, checkpoint: Checkpoint = lambda: None) -> float:
        """Of a volume at any q, on the CPU like every other metric. NaN if nothing is held out."""
        if self._unseen is None:
            return math.nan
        shape = volume_shape(self.seen, GRID)
        if self._scorer is None:
            unseen, power = pose_problem(self._unseen, shape, CPU.torch, checkpoint)
            if self._unseen.aperture is not self.seen.aperture:
                # Two parts of one aperture share speckle, and a volume that kept it would be rewarded.
                seen, seen_power = pose_problem(self.seen, shape, CPU.torch, checkpoint)
                shared = predicted_samples(seen, unseen.operator, checkpoint) * math.sqrt(seen_power / power)
                unseen = unseen.create(unseen.samples - shared, unseen.operator, unseen.noise, unseen.alpha)
            self._scorer = Scorer(unseen)
        return self._scorer(torch.from_numpy(resample(volume, shape)))


def usual_count(looks: int) -> int:
    """A third of the looks."""
    return max(1, looks // 3)


def _rim(aperture: np.ndarray) -> np.ndarray:
    """The samples furthest from the middle, in units of the aperture's own height and width."""
    places = np.argwhere(aperture)
    distances = np.square((places - places.mean(axis=0)) / places.std(axis=0).clip(min=1e-9)).sum(axis=1)
    rim = np.zeros_like(aperture)
    rim[*places[np.argsort(distances, kind="stable")[-math.ceil(RIM * len(places)) :]].T] = True
    return rim
