"""The one cost of self-calibration: the sum over voxels of log(I + FLOOR mean I), which a sparse volume makes small.

It is the speckle's negative log likelihood with every voxel's variance left free. An error along the chirp is the same
for every pixel, and one across the pupil for every depth, so each needs a transform along its own axes only.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from napari_clamp.optics.grid import fast_size
from napari_clamp.optics.operator import along_depth, depth_rows, power

FLOOR = 0.3
MOST_PIXELS = 2048
MOST_SLICES = 32
LIGHT_KEPT = 0.98
PADDING = 1.25  # across; along the chirp it is 2
TILE = 4  # resolution cells a side, which share a sign in a draw of chance
Checkpoint = Callable[[], None]  # called between looks; it raises to interrupt
Shares = Callable[[int], Tensor | float]


class Slope(NamedTuple):
    costs: np.ndarray  # each look's
    gradient: np.ndarray  # by each look's phase

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Cost(Protocol):
    """What the tests and the fits need."""

    def __call__(self, phase: np.ndarray) -> Slope: ...

    def costs(self, phase: np.ndarray) -> np.ndarray: ...

    def chance(self, phase: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...


class Sharpness(ABC):
    """The cost of some looks, as a function of a phase that is taken out of each.

    Looks that are `together` share one variance for each voxel, which says more, but only once they are registered.
    """

    def __init__(self, fields: Iterable[Tensor], padded: tuple[int, ...], together: bool, checkpoint: Checkpoint):
        self.padded, self.together, self.checkpoint = padded, together, checkpoint
        # So that the mean intensity is 1, and a bright look counts no more than a dim one.
        self.fields = [
            look * (len(look) * math.prod(padded) / power(look).sum().clamp(min=1e-30)).sqrt() for look in fields
        ]

    def __call__(self, phase: np.ndarray, shares: Shares = lambda _: 1.0) -> Slope:
        """In the gradient, each voxel of a look counts by its share."""
        costs: list[Tensor] = []
        gradients = []
        for look, (corrected, image, level) in enumerate(self._looks(phase)):
            costs.append(costs[0] if self.together and costs else level.log().sum())
            gradients.append(self._gradient(corrected, _scaled(image, shares(look) / level)))
        return Slope(_fetched(costs), _fetched(gradients))

    def costs(self, phase: np.ndarray) -> np.ndarray:
        """Each look's own."""
        return _fetched([level.log().sum() for _, _, level in self._looks(phase)])

    @abstractmethod
    def chance(self, phase: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A gradient that speckle alone might give, were this phase exactly right."""

    def _looks(self, phase: np.ndarray) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Each look's corrected field, its image, and the variance that goes with that."""
        phasors = phasor(-phase, self.fields[0].device)

        def images() -> Iterator[tuple[Tensor, Tensor]]:
            for field, turn in zip(self.fields, phasors, strict=True):
                self.checkpoint()
                corrected = field * turn
                yield corrected, self._image(corrected)

        if not self.together:
            return ((corrected, image, power(image).add_(FLOOR)) for corrected, image in images())
        looks = list(images())
        level = power(looks[0][1])
        for _, image in looks[1:]:
            level += power(image)
        level.div_(len(looks)).add_(FLOOR)
        return ((corrected, image, level) for corrected, image in looks)

    def _gradient(self, corrected: Tensor, weighted: Tensor) -> Tensor:
        return 2 * (corrected * self._back(weighted).conj()).sum(0).imag

    @abstractmethod
    def _image(self, corrected: Tensor) -> Tensor: ...

    @abstractmethod
    def _back(self, image: Tensor) -> Tensor: ...


class Columns(Sharpness):
    """For errors along the chirp: the brightest pixels of each look, as (pixel, frame). The phase is (look, frame)."""

    def __init__(self, looks: Iterable[Tensor], bend: np.ndarray, checkpoint: Checkpoint) -> None:
        images = [torch.fft.ifft2(look) for look in looks]
        frames, height, self.width = images[0].shape
        self.pixels = _brightest([power(image).sum(0).flatten() for image in images], MOST_PIXELS, False)
        # Each column is moved by its own fraction of a cell, or the grid would pull on a level surface.
        turns = np.random.default_rng(0).random((len(self.pixels[0]), 1)) * np.arange(frames) / frames
        dither = phasor(np.pi * (turns - 0.5 * np.arange(frames) / frames), images[0].device)
        columns = (image.flatten(1).T[pixels] * dither for image, pixels in zip(images, self.pixels, strict=True))
        super().__init__(columns, (2 * frames,), False, checkpoint)
        self.tiles = (height // TILE + 1, self.width // TILE + 1)
        self.bend_to(bend)

    def bend_to(self, bend: np.ndarray) -> None:
        """Take the frames to stray from even steps by this much."""
        size, device = self.padded[0], self.fields[0].device
        self.rows = depth_rows(np.arange(size), size, bend).to(device) if bend.any() else None

    def _image(self, corrected: Tensor) -> Tensor:
        return torch.fft.ifft(corrected, self.padded[0], norm="ortho") if self.rows is None else corrected @ self.rows.T

    def _back(self, image: Tensor) -> Tensor:
        if self.rows is None:
            return torch.fft.fft(image, norm="ortho")[:, : self.fields[0].shape[1]]
        return image @ self.rows.conj()

    def plainest(self, phase: np.ndarray, share: float) -> tuple["Columns", np.ndarray, np.ndarray]:
        """This share of the columns, the likeliest to hold one return. Also its depth, from 0 to 1, and its purity."""
        kept, depths, purities = copy.copy(self), [], []
        kept.fields, kept.pixels = [], []
        for field, pixels, (_, image, level) in zip(self.fields, self.pixels, self._looks(phase), strict=True):
            pair = level + level.roll(-1, 1)  # whether the return lies on a sample or between two
            peak, depth = pair.max(1)
            purity, chosen = (peak / (level.sum(1) - 0.9 * FLOOR * level.shape[1])).topk(math.ceil(share * len(field)))
            kept.fields.append(field[chosen])
            kept.pixels.append(pixels[chosen])
            depths.append((depth[chosen] + 0.5) / self.padded[0])
            purities.append(purity)
        return kept, _fetched(depths), _fetched(purities)

    def chance(self, phase: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """An error is the same in every column, so a random sign for each tile cancels it, and leaves the speckle's."""
        return self(phase, self.signs(rng)).gradient

    def signs(self, rng: np.random.Generator) -> Shares:
        tiles = torch.from_numpy(rng.choice(np.array([-1, 1], np.float32), self.tiles)).to(self.fields[0].device)
        return lambda look: tiles[self.pixels[look] // self.width // TILE, self.pixels[look] % self.width // TILE, None]


class Slices(Sharpness):
    """For errors across the pupil: the brightest depths of each look, as (depth, y, x). The phase is (look, y, x)."""

    def __init__(self, looks: Iterable[Tensor], bend: np.ndarray, together: bool, checkpoint: Checkpoint) -> None:
        stacks = [to_depth(look, bend, len(bend)) for look in looks]
        depths = _brightest([power(stack).sum((1, 2)) for stack in stacks], MOST_SLICES, together)
        padded = tuple(fast_size(PADDING * size + 1) for size in stacks[0].shape[1:])
        super().__init__((stack[lit] for stack, lit in zip(stacks, depths, strict=True)), padded, together, checkpoint)

    def _image(self, corrected: Tensor) -> Tensor:
        return torch.fft.ifft2(corrected, self.padded, norm="ortho")

    def _back(self, image: Tensor) -> Tensor:
        _, height, width = self.fields[0].shape
        return torch.fft.fft2(image, norm="ortho")[:, :height, :width]

    def chance(self, phase: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random phase for each pixel gives a scene as blurred as this one, with new speckle and no error."""
        device, twin = self.fields[0].device, copy.copy(self)
        aperture = power(self.fields[0]).sum(0) > 0
        aperture = aperture / aperture.float().mean().clamp(min=1e-6).sqrt()
        speckle = phasor(rng.uniform(0, 2 * np.pi, phase.shape[1:]), device)
        images = (torch.fft.ifft2(field * turn) for field, turn in zip(self.fields, phasor(-phase, device), strict=True))
        twin.fields = [torch.fft.fft2(image.mul_(speckle)).mul_(aperture) for image in images]
        return twin(np.zeros_like(phase)).gradient


def to_depth(look: Tensor, bend: np.ndarray, size: int) -> Tensor:
    """The pupil at each of `size` depths."""
    if bend.any():
        return along_depth(depth_rows(np.arange(size), size, bend).to(look.device), look)
    return torch.fft.ifft(look, size, 0, "ortho")


def phasor(phase: np.ndarray | Tensor, device: torch.device | None = None) -> Tensor:
    angle = phase if isinstance(phase, Tensor) else torch.from_numpy(phase.astype(np.float32)).to(device)
    return torch.complex(angle.cos(), angle.sin())


def _brightest(energies: list[Tensor], most: int, together: bool) -> list[Tensor]:
    """For each look, the fewest places that hold nearly all of its light above the noise."""
    if together:
        return _brightest([torch.stack(energies).mean(0)], most, False) * len(energies)
    ranked = [energy.sort(descending=True) for energy in energies]
    profile = _fetched([values for values, _ in ranked]).mean(axis=0)
    light = np.cumsum(profile - profile[int(0.9 * len(profile))])
    count = min(max(int(np.argmax(light >= LIGHT_KEPT * light.max())) + 1, most // 8), most)
    return [places[:count] for _, places in ranked]


def _scaled(field: Tensor, weights: Tensor) -> Tensor:
    """A complex field times real weights, without making those complex."""
    return torch.complex(field.real * weights, field.imag * weights)


def _fetched(tensors: list[Tensor]) -> np.ndarray:
    return torch.stack(tensors).cpu().numpy().astype(float)
