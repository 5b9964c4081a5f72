"""Where each look has the scene, from the cross-correlation of the looks' amplitudes."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from napari_clamp.calibration.phase.sharpness import Checkpoint, on_device, phasor
from napari_clamp.optics.grid import fast_size
from napari_clamp.optics.operator import power, to_depth

COARSE, FINE = 1.25, 1.875  # paddings. The first serves to find a drift, and its aliasing misplaces a plane
MOST_SAMPLES = 128  # a side. The middle of a larger pupil places the scene well enough
NEWTON_STEPS = 3
LEAST_DRIFT = 0.05  # cells rms
COARSE_DETAIL = 0.15  # cycles in a cell
FAR = 5.0  # deviations by which a peak that is far across must beat the near one


def is_large(shifts: np.ndarray) -> bool:
    """Whether (look, axis) shifts, in cells, would blur the image along any axis."""
    return bool(np.sqrt(np.mean(shifts**2, axis=0)).max() > LEAST_DRIFT)


class Registration:
    """Shifts are (look, 3) along (z, y, x), in resolution cells, and have a mean of zero."""

    def __init__(self, looks: Iterable[Tensor], bend: np.ndarray, checkpoint: Checkpoint, padding: float) -> None:
        self.checkpoint, self.padding, self.spectra = checkpoint, padding, []
        for look in looks:
            checkpoint()
            cells = np.array(look.shape)
            rows, columns = (slice(max(size - MOST_SAMPLES, 0) // 2, (size + MOST_SAMPLES) // 2) for size in cells[1:])
            middle = look[:, rows, columns]
            self.shape = tuple(size if size == 1 else fast_size(padding * size) for size in middle.shape)
            intensity = power(torch.fft.ifft2(to_depth(middle, self.shape[0], bend), self.shape[1:]))
            # Noise is flattened, and a glint does not outweigh the rest.
            amplitude = intensity.div_(intensity.mean().clamp(min=1e-30)).add_(1).log_()
            self.spectra.append(torch.fft.rfftn(amplitude.sub_(amplitude.mean())))
        self.cell = np.array(self.shape) / cells  # in padded voxels
        self.frequencies = [*map(np.fft.fftfreq, self.shape[:2]), np.fft.rfftfreq(self.shape[2])]
        self._weights = self._against_speckle() if self.shape[0] == 1 else None

    def shifts(self, across: bool = True, stride: int = 1) -> np.ndarray:
        """Each look is fitted to those before it at first. Only along depth, unless `across`.

        With only every `stride`th frame the scene repeats in depth, and the nearest of its copies is taken.
        """
        shifts, total = np.zeros((len(self.spectra), 3)), self.spectra[0].clone()
        period = self.shape[0] / stride
        for look, spectrum in enumerate(self.spectra[1:], 1):
            shifts[look] = self._peak(spectrum, total, across)
            if stride > 1:
                shifts[look, 0] -= period * round(shifts[look, 0] / period)
            total += self._moved(spectrum, shifts[look])
        shifts = (shifts - shifts.mean(axis=0)) / self.cell
        return self.polished(shifts, across) if is_large(shifts) else shifts

    def polished(self, shifts: np.ndarray, across: bool) -> np.ndarray:
        """From these, which must be near, with each look fitted to all the others."""
        shifts = shifts * self.cell
        total = self._total(shifts)
        for look, spectrum in enumerate(self.spectra):
            total -= self._moved(spectrum, shifts[look])
            shifts[look] = self._refined(spectrum, total, shifts[look], across)
            total += self._moved(spectrum, shifts[look])
        return (shifts - shifts.mean(axis=0)) / self.cell

    def deviations(self, shifts: np.ndarray, instead_of: np.ndarray) -> float:
        """By how many deviations of chance these shifts fit a look to the others better than those do, as a mean."""
        ours, theirs = shifts * self.cell, instead_of * self.cell
        total, gains = self._total(ours), []
        for spectrum, one, other in zip(self.spectra, ours, theirs, strict=True):
            self.checkpoint()
            gains.append(self._gain(spectrum, total - self._moved(spectrum, one), one, other))
        return float(np.mean(gains))

    def _peak(self, spectrum: Tensor, reference: Tensor, across: bool) -> np.ndarray:
        """A wall or a slope matches itself anywhere, so a look is moved far across only if that clearly fits better."""
        self.checkpoint()
        match = torch.fft.irfftn(spectrum * self._weighed(reference).conj(), self.shape)
        near = np.array([int(match[:, 0, 0].argmax()), 0, 0])
        best = np.array(np.unravel_index(int(match.argmax()), self.shape)) if across else near
        near, best = (
            (place + np.array(self.shape) // 2) % self.shape - np.array(self.shape) // 2 for place in (near, best)
        )
        if abs(best[1:]).max() <= 1:
            return self._refined(spectrum, reference, best, across)
        best, near = (self._refined(spectrum, reference, place, across) for place in (best, near))
        return best if self._gain(spectrum, reference, best, near) > FAR else near

    def _refined(self, spectrum: Tensor, reference: Tensor, shift: np.ndarray, across: bool) -> np.ndarray:
        """Newton's method on the correlation, whose derivatives between samples are small DFTs along each axis."""
        self.checkpoint()
        cross = spectrum * self._weighed(reference).conj()
        cross[..., 0] *= 0.5  # the other columns stand for their mirror images too
        free = np.eye(3, dtype=int)[[self.shape[0] > 1, across, across]]
        for _ in range(NEWTON_STEPS if len(free) else 0):
            moments = cross
            for frequencies, at in zip(self.frequencies[::-1], shift[::-1], strict=True):
                turn = 2j * np.pi * frequencies[:, None]
                matrix = on_device(turn ** np.arange(3) * np.exp(turn * at), cross.device)
                moments = (moments @ matrix).movedim(2, 0)
            derivatives = moments.real.cpu().numpy().astype(float)
            gradient = derivatives[tuple(free.T)]
            curvatures, axes = np.linalg.eigh(-derivatives[tuple((free[:, None] + free).T)])
            # Along a ridge, where the scene is alike everywhere, the step stays short.
            steps = gradient @ axes / (abs(curvatures) + 0.003 * abs(curvatures).max() + 1e-30)
            shift = shift + (axes @ steps.clip(-0.7, 0.7)) @ free
            if abs(steps).max() < 0.1:
                break
        return shift

    def _gain(self, spectrum: Tensor, reference: Tensor, shift: np.ndarray, other: np.ndarray) -> float:
        look, reference = torch.fft.irfftn(spectrum, self.shape), self._weighed(reference)
        change = torch.fft.irfftn(self._moved(reference, -shift) - self._moved(reference, -other), self.shape)
        # Speckle spreads the logarithm by about 1 where there is light, and a cell's voxels share theirs.
        variance = (change.square() * (look - look.min()).clamp(max=1).square()).sum() * self.padding ** (
            3 - self.shape.count(1)
        )
        return float((look * change).sum()) / math.sqrt(float(variance) + 1e-20)

    def _against_speckle(self) -> Tensor:
        """In a single frame speckle swamps all but the coarse detail. In a volume, a surface's depth is fine detail."""
        y, x = (frequencies * cell for frequencies, cell in zip(self.frequencies[1:], self.cell[1:], strict=True))
        return on_device(1 / (1 + (y[:, None] ** 2 + x**2) / COARSE_DETAIL**2), self.spectra[0].device)

    def _weighed(self, reference: Tensor) -> Tensor:
        return reference if self._weights is None else reference * self._weights

    def _total(self, shifts: np.ndarray) -> Tensor:
        return reduce(Tensor.add_, map(self._moved, self.spectra, shifts))

    def _moved(self, spectrum: Tensor, shift: np.ndarray) -> Tensor:
        """Back by `shift` padded voxels."""
        z, y, x = (phasor(2 * np.pi * f * by, spectrum.device) for f, by in zip(self.frequencies, shift, strict=True))
        return (spectrum * (y[:, None] * x)).mul_(z[:, None, None])
