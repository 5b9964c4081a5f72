"""The one cost of self-calibration: the sum over voxels of log(I + floor), which a sparse volume makes small.

It is the speckle's negative log likelihood with every voxel's variance left free. An error along the chirp is the same
for every pixel, and one across the pupil for every depth, so each needs a transform along its own axes only.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from napari_clamp.optics.operator import power

FLOOR = 0.3  # of the mean intensity
NOISE_FLOOR = 2.0  # of the noise, on top of that
LIGHT_KEPT = 0.98
Checkpoint = Callable[[], None]  # called between looks; it raises to interrupt


class Slope(NamedTuple):
    costs: np.ndarray  # each look's
    gradient: np.ndarray  # by each look's phase

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Cost(Protocol):
    """A function of a phase that is taken out of each look."""

    def __call__(self, phase: np.ndarray) -> Slope: ...

    def costs(self, phase: np.ndarray) -> np.ndarray:
        """Each look's, with no gradient."""

    def with_chance(self, phase: np.ndarray) -> tuple[Slope, np.ndarray]:
        """Also (draw, look, ...) gradients that speckle alone might give, were this phase exactly right."""


class Sharpness(ABC):
    """Each look's `fields` are (group, ...): the phase lies along the other axes, which are transformed to `padded`.

    Looks that are `together` share one variance for each voxel, which says more, but only once they are registered.
    `noise` is the energy that noise alone would give one group.
    """

    def __init__(
        self, fields: Iterable[Tensor], padded: tuple[int, ...], noise: float, together: bool, checkpoint: Checkpoint
    ) -> None:
        self.padded, self.together, self.checkpoint = padded, together, checkpoint
        self.fields, self.floors = [], []
        for look in fields:
            # To a mean intensity of 1, so that a bright look counts no more than a dim one.
            energy = (power(look).sum() / len(look)).clamp(min=1e-20)
            self.fields.append(look * (math.prod(padded) / energy).sqrt())
            self.floors.append(FLOOR + NOISE_FLOOR * (noise / energy).clamp(max=1))
        self.device = self.fields[0].device

    def __call__(self, phase: np.ndarray) -> Slope:
        costs, gradients = zip(*((cost, parts.sum(0)) for cost, parts in self.by_group(phase)), strict=True)
        return Slope(fetched(costs), fetched(gradients))

    def costs(self, phase: np.ndarray) -> np.ndarray:
        return fetched([level.log().sum() for _, _, level in self.looks(phase)])

    def by_group(self, phase: np.ndarray) -> Iterator[tuple[Tensor, Tensor]]:
        """Each look's cost, and what each of its groups adds to the gradient."""
        cost = None
        for corrected, image, level in self.looks(phase):
            cost = cost if self.together and cost is not None else level.log().sum()
            weights = 2 / level
            back = self._back(torch.complex(image.real * weights, image.imag * weights))
            yield cost, (corrected.imag * back.real).addcmul_(corrected.real, back.imag, value=-1)

    def looks(self, phase: np.ndarray) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Each look's corrected field, its image, and the variance that goes with that."""

        def images() -> Iterator[tuple[Tensor, Tensor, Tensor]]:
            for field, angle, floor in zip(self.fields, phase, self.floors, strict=True):
                self.checkpoint()
                corrected = field * phasor(-angle, self.device) if angle.any() else field
                image = self._image(corrected)
                yield corrected, image, power(image).add_(floor)

        if not self.together:
            return images()
        total, kept = torch.zeros((), device=self.device), []
        for corrected, image, level in images():
            total = level.add_(total)
            kept.append((corrected, image))
        total /= len(kept)
        return ((corrected, image, total) for corrected, image in kept)

    @abstractmethod
    def _image(self, corrected: Tensor) -> Tensor: ...

    @abstractmethod
    def _back(self, image: Tensor) -> Tensor:
        """The adjoint of `_image`."""


def brightest(energies: list[Tensor], most: int) -> list[Tensor]:
    """For each look, the fewest groups that hold nearly all of its light above the noise."""
    ranked = [energy.sort(descending=True) for energy in energies]
    profile = fetched([values for values, _ in ranked]).mean(axis=0)
    light = np.cumsum(profile - profile[int(0.9 * len(profile))])
    count = min(max(int(np.argmax(light >= LIGHT_KEPT * light.max())) + 1, most // 8), most)
    return [places[:count] for _, places in ranked]


def on_device(values: np.ndarray, device: torch.device) -> Tensor:
    return torch.from_numpy(values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)).to(device)


def phasor(phase: np.ndarray | Tensor, device: torch.device) -> Tensor:
    angle = phase if isinstance(phase, Tensor) else on_device(phase, device)
    return torch.complex(angle.cos(), angle.sin())


def fetched(tensors: Iterable[Tensor]) -> np.ndarray:
    """Stacked, in one transfer from the device."""
    return torch.stack(list(tensors)).cpu().numpy().astype(float)
