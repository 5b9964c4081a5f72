"""A volume's surfaces as maps: the few voxels about the two strongest returns of each column."""

from typing import NamedTuple

import torch
from torch import Tensor

SECOND_SHARE = 0.15  # of the strongest return's peak, for another to count
FAINT = 1e-4  # added to a brightness that is divided by
TINY = 1e-12


class Returns(NamedTuple):
    """Two layers, the near return and the far one. A column's only return is in both, so that each is a surface."""

    depths: Tensor  # (layer, offset, y, x), to index the volume
    offsets: Tensor  # (offset, 1, 1), in voxels from the peak
    profiles: Tensor  # the returns at those depths. The first and last offsets are empty, as room to move into
    share: Tensor  # (y, x): a half where both layers hold the same return

    @classmethod
    def of(cls, volume: Tensor, reach: int) -> "Returns":
        """`reach` is how far from its peak a return extends. With no room for that, there is one layer: the peaks."""
        depth = len(volume)
        if (reach := min(reach, (depth - 3) // 2)) < 1:
            peaks, depths = volume.unsqueeze(0).max(1, keepdim=True)
            return cls(depths, volume.new_zeros(1, 1, 1), peaks, torch.ones_like(volume[0]))
        offsets = torch.arange(-reach - 1, reach + 2, device=volume.device).view(-1, 1, 1)
        inside = offsets.abs() <= reach
        strongest, first = volume.max(0)
        around_first = (first + offsets) % depth
        own = volume.gather(0, around_first) * inside
        rest = volume.scatter_add(0, around_first, -own)
        other, second = rest.max(0)
        around_second = (second + offsets) % depth
        depths = torch.stack([around_first, around_second])
        profiles = torch.stack([own, rest.gather(0, around_second) * inside])
        has_two = other > SECOND_SHARE * strongest
        is_second = torch.stack([has_two & (second < first), has_two & (second > first)]).unsqueeze(1)
        depths, profiles = (torch.where(is_second, pair[1], pair[0]) for pair in (depths, profiles))
        return cls(depths, offsets.float(), profiles, 0.5 + 0.5 * has_two)

    @property
    def brightness(self) -> Tensor:
        """As (layer, 1, y, x)."""
        return self.profiles.sum(1, keepdim=True)

    def sample(self, volume: Tensor) -> Tensor:
        """Another volume at the same voxels."""
        return volume.gather(0, self.depths.flatten(0, 1)).view_as(self.profiles)

    def centroid(self, profiles: Tensor) -> Tensor:
        """In voxels from the peak, as (layer, 1, y, x)."""
        return (profiles * self.offsets).sum(1, keepdim=True) / profiles.sum(1, keepdim=True).clamp(min=TINY)

    def changed(self, volume: Tensor, factor: Tensor, shift: Tensor) -> Tensor:
        """The volume with each return multiplied by `factor` and moved by `shift`, which is up to a voxel."""
        deeper = _leading(self.profiles, shift.clamp(0, 1))
        nearer = _leading(self.profiles.flip(1), (-shift).clamp(0, 1)).flip(1)
        moved = self.profiles - deeper - nearer + deeper.roll(1, 1) + nearer.roll(-1, 1)
        change = (moved * factor - self.profiles) * self.share
        return volume.scatter_add(0, self.depths.flatten(0, 1), change.flatten(0, 1)).clamp_(min=0)


def _leading(profiles: Tensor, share: Tensor) -> Tensor:
    """The first `share` of each profile's sum. Moving that by a voxel, unlike interpolating, keeps a surface thin."""
    before = profiles.cumsum(1) - profiles
    return torch.minimum(profiles, (share * profiles.sum(1, keepdim=True) - before).clamp(min=0))
