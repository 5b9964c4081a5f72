"""A volume cut along depth into slabs that fit a processor's cache, so that the empty ones can be passed over."""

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


class Slabs(NamedTuple):
    """The volume equals `base` throughout each dark slab."""

    base: float
    lit: list[Slab]
    dark: list[Slab]


def cut(volume: Tensor) -> Slabs:
    """On a GPU there is one slab: it has no cache to fit, and looking for dark ones would mean waiting for it."""
    depth, height, width = volume.shape[-3:]
    if volume.device.type != "cpu" or volume.numel() <= WHOLE_VOXELS:
        return Slabs(0.0, [Slab(0, depth)], [])
    thickness = max(2, SLAB_VOXELS // (height * width))
    slabs = Slabs(float(volume.min()), [], [])
    for start in range(0, depth, thickness):
        slab = Slab(start, min(start + thickness, depth))
        (slabs.dark if slab.of(volume).max() == slabs.base else slabs.lit).append(slab)
    return slabs


def doubled(volume: Tensor) -> Tensor:
    """Each value twice along x, to multiply `pairs`."""
    return pairs(torch.complex(volume, volume))


def pairs(field: Tensor) -> Tensor:
    """A complex field as real and imaginary parts in turn along x. Real arithmetic on that is several times faster."""
    return torch.view_as_real(field).flatten(-2)


def unpaired(parts: Tensor) -> Tensor:
    return torch.view_as_complex(parts.unflatten(-1, (-1, 2)))
