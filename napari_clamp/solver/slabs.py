"""A volume cut along depth into slabs that fit a processor's cache."""

from typing import NamedTuple

import torch
from torch import Tensor

SLAB_VOXELS = 2**16
WHOLE_VOXELS = 2**18  # a volume up to this size is not worth cutting


class Slab(NamedTuple):
    start: int
    stop: int

    def of(self, volume: Tensor) -> Tensor:
        return volume[..., self.start : self.stop, :, :]


def cut(shape: tuple[int, int, int], device: torch.device) -> list[Slab]:
    """On a GPU there is one slab, since it has no cache to fit."""
    depth, height, width = shape
    if device.type != "cpu" or depth * height * width <= WHOLE_VOXELS:
        return [Slab(0, depth)]
    thickness = max(2, SLAB_VOXELS // (height * width))
    return [Slab(start, min(start + thickness, depth)) for start in range(0, depth, thickness)]


def doubled(volume: Tensor) -> Tensor:
    """Each value twice along x, to multiply `pairs`."""
    return pairs(torch.complex(volume, volume))


def pairs(field: Tensor) -> Tensor:
    """A complex field as real and imaginary parts in turn along x. Real arithmetic on that is several times faster."""
    return torch.view_as_real(field).flatten(-2)


def unpaired(parts: Tensor) -> Tensor:
    return torch.view_as_complex(parts.unflatten(-1, (-1, 2)))
