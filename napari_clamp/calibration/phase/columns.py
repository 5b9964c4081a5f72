"""The cost for errors along the chirp."""

import copy

import numpy as np
import torch
from torch import Tensor

from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.sharpness import Sharpness, Slope, brightest, fetched, on_device, phasor
from napari_clamp.optics.operator import depth_rows, power

MOST_PIXELS = 1536
TILE = 4  # pixels a side, which share a sign in a draw of chance
DRAWS = 16


class Columns(Sharpness):
    """The brightest pixels of each look, as (pixel, frame). The phase is (look, frame)."""

    def __init__(self, errors: PhaseErrors) -> None:
        images = [torch.fft.ifft2(look, norm="ortho").flatten(1) for look in errors.corrected(along=False)]
        self.pixels = brightest([power(image).sum(0) for image in images], MOST_PIXELS)
        # Each column is moved by its own fraction of a cell, or the grid would pull on a level surface.
        dither = phasor(
            errors.depth_ramps(np.random.default_rng(0).uniform(-0.25, 0.25, len(self.pixels[0]))), errors.device
        )
        columns = (image.T[pixels].mul_(dither) for image, pixels in zip(images, self.pixels, strict=True))
        noise = errors.noise * errors.chirp.mask.sum() * errors.pupil.mask.mean()
        super().__init__(columns, (2 * errors.frames,), noise, False, errors.checkpoint)
        rows, places = np.indices(errors.pupil.mask.shape) // TILE
        signs = np.random.default_rng(0).choice([-1, 1], (rows.max() + 1, places.max() + 1, DRAWS))
        self.signs = on_device(signs[rows.ravel(), places.ravel()], self.device)
        self.bend_to(errors.bend)

    def bend_to(self, bend: np.ndarray) -> None:
        """Take the frames to stray from even steps by this much."""
        (size,) = self.padded
        self.rows = depth_rows(np.arange(size), size, bend).to(self.device) if bend.any() else None

    def of_first(self, looks: int) -> "Columns":
        some = copy.copy(self)
        some.fields, some.floors, some.pixels = self.fields[:looks], self.floors[:looks], self.pixels[:looks]
        return some

    def with_bend(self, phase: np.ndarray) -> tuple[Slope, np.ndarray]:
        """Also the gradient by each frame's bend, which turns every depth by its share of the range."""
        (size,) = self.padded
        turns = on_device(-2 * np.pi * np.arange(size) / size, self.device)
        costs, by_phase, by_bend = [], [], []
        for corrected, image, level in self.looks(phase):
            costs.append(level.log().sum())
            pull = 2 * image / level
            by_phase.append((corrected * self._back(pull).conj()).imag.sum(0))
            by_bend.append((corrected * self._back(pull * turns).conj()).imag.sum(0))
        return Slope(fetched(costs), fetched(by_phase)), fetched(by_bend).sum(axis=0)

    def with_chance(self, phase: np.ndarray) -> tuple[Slope, np.ndarray]:
        """An error is the same in every column, so a random sign for each tile cancels it, and leaves the speckle's."""
        costs, gradients, draws = [], [], []
        for look, (cost, parts) in enumerate(self.by_group(phase)):
            costs.append(cost)
            gradients.append(parts.sum(0))
            draws.append(self.signs[self.pixels[look]].T @ parts)
        return Slope(fetched(costs), fetched(gradients)), fetched(draws).swapaxes(0, 1)

    def _image(self, corrected: Tensor) -> Tensor:
        return torch.fft.ifft(corrected, self.padded[0], norm="ortho") if self.rows is None else corrected @ self.rows.T

    def _back(self, image: Tensor) -> Tensor:
        if self.rows is None:
            return torch.fft.fft(image, norm="ortho")[:, : self.fields[0].shape[1]]
        return image @ self.rows.conj().resolve_conj()
