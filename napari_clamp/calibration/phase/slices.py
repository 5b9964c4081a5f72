"""The cost for errors across the pupil."""

import copy
import math

import numpy as np
import torch
from torch import Tensor

from napari_clamp.calibration.phase.errors import PhaseErrors
from napari_clamp.calibration.phase.sharpness import Sharpness, Slope, brightest, on_device, phasor
from napari_clamp.optics.grid import fast_size
from napari_clamp.optics.operator import power, to_depth

MOST_SLICES = 32
PADDING = 1.25
DRAWN_LOOKS = 5  # chance is drawn until it covers this many


class Slices(Sharpness):
    """The pupil at the brightest depths of each look, as (depth, y, x). The phase is (look, y, x)."""

    def __init__(self, errors: PhaseErrors, together: bool) -> None:
        stacks = [to_depth(look, errors.frames, errors.bend) for look in errors.corrected(across=False)]
        energies = [power(stack).sum((1, 2)) for stack in stacks]
        depths = brightest([torch.stack(energies).mean(0)] * len(stacks) if together else energies, MOST_SLICES)
        padded = tuple(fast_size(PADDING * size + 1) for size in errors.pupil.mask.shape)
        noise = errors.noise * errors.pupil.mask.sum() * errors.chirp.mask.mean()
        slices = (stack[lit] for stack, lit in zip(stacks, depths, strict=True))
        super().__init__(slices, padded, noise, together, errors.checkpoint)
        self.aperture = on_device(errors.pupil.mask / math.sqrt(errors.pupil.mask.mean()), self.device)

    @property
    def is_flat(self) -> bool:
        """Whether three depths hold most of the light. Then only the scene's edges and marks can show an error."""
        energies = power(self.fields[0]).sum((1, 2))
        return float(energies[:3].sum() / energies.sum()) > 0.75

    def with_chance(self, phase: np.ndarray) -> tuple[Slope, np.ndarray]:
        """A random phase for each pixel gives a scene as blurred as this one, with new speckle and no error."""
        rng, twin, draws = np.random.default_rng(0), copy.copy(self), []
        some = slice(None if self.together else DRAWN_LOOKS)
        looks = zip(self.fields[some], phase[some], strict=True)
        images = [torch.fft.ifft2(field * phasor(-angle, self.device)) for field, angle in looks]
        twin.floors = self.floors[some]
        for _ in range(math.ceil(DRAWN_LOOKS / len(images))):
            speckle = phasor(rng.uniform(0, 2 * np.pi, phase.shape[1:]), self.device)
            twin.fields = [torch.fft.fft2(image * speckle).mul_(self.aperture) for image in images]
            draws.append(twin(np.zeros_like(phase[some])).gradient)
        return self(phase), np.array(draws)

    def _image(self, corrected: Tensor) -> Tensor:
        return torch.fft.ifft2(corrected, self.padded, norm="ortho")

    def _back(self, image: Tensor) -> Tensor:
        _, height, width = self.fields[0].shape
        return torch.fft.fft2(image, norm="ortho")[:, :height, :width]
