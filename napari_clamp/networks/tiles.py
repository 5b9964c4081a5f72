"""Running the U-Net on only some tiles of a volume, on a CPU and without gradients."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import torch
from torch import Tensor

from napari_clamp.networks.unet import BLOCK
from napari_clamp.networks.winograd import Winograd

TILES_A_THREAD = 96  # at once: few enough to stay in the cache


class Tiles:
    """The cubes of side BLOCK that come within `margin` voxels of a wanted one, once the volume is rolled by `shift`.

    They are stacked as a batch, and a convolution reads each one's border from its neighbours. One more tile, the last,
    stands for all that are left out, and is its own neighbour. With none left out, the result is the whole volume's.
    """

    def __init__(self, wanted: Tensor, margin: int, shift: Sequence[int]) -> None:
        self.shape, near, sources = wanted.shape, wanted.float(), []
        for size, by in zip(self.shape, shift, strict=True):
            source = (torch.arange(size + -size % BLOCK).view(-1, BLOCK) - by) % size
            reached = (source[:, :1] + torch.arange(-margin, BLOCK + margin)) % size
            # Sums the first axis over each tile's reach, and makes it the last.
            near = torch.tensordot(near, near.new_zeros(size, len(source)).scatter_(0, reached.T, 1), ([0], [0]))
            sources.append(source)
        self._corners = corners = near.nonzero()
        self.share = len(corners) / near.numel()
        numbers = torch.full(near.shape, len(corners))
        numbers[near > 0] = torch.arange(len(corners))
        around = (corners + torch.cartesian_prod(*[torch.arange(-1, 2)] * 3)[:, None]) % torch.tensor(near.shape)
        self._neighbours = torch.cat([numbers[around.unbind(-1)], torch.full((27, 1), len(corners))], 1)
        self._sources = [source[corner] for source, corner in zip(sources, corners.T, strict=True)]

    def gather(self, volume: Tensor, elsewhere: Tensor | float) -> Tensor:
        """The tiles as `to_blocks` would fold them. The last is filled with `elsewhere`."""
        blocks = volume.new_empty(len(self._places) + 1, *self._places.shape[1:])
        torch.index_select(volume.flatten(), 0, self._places.flatten(), out=blocks[:-1].view(-1))
        blocks[-1] = elsewhere
        return blocks

    def scatter(self, blocks: Tensor) -> Tensor:
        """The inverse of gather, with zero elsewhere."""
        voxels, places = self.shape.numel(), self._places
        if any(size % BLOCK for size in self.shape):  # what only continues the volume goes to a spare voxel
            sources = [
                source.masked_fill(BLOCK * corner[:, None] + torch.arange(BLOCK) >= size, voxels)
                for source, corner, size in zip(self._sources, self._corners.T, self.shape, strict=True)
            ]
            places = self._flat_places(sources).clamp_(max=voxels)
        return blocks.new_zeros(voxels + 1).scatter_(0, places.flatten(), blocks.flatten())[:-1].view(self.shape)

    def convolve(self, x: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        winograd, result = Winograd(kernel, x.shape[1]), x.new_empty(*x.shape[:-1], len(bias))
        for some, padded in self._padded(x):
            torch.add(winograd(padded).transpose(0, 1), bias, out=result[some].flatten(1, 3))
        return result

    def local_maximum(self, x: Tensor) -> Tensor:
        """The greatest of the 27 values round each."""
        result, side = torch.empty_like(x), x.shape[1]
        for some, padded in self._padded(x):
            cubes = padded.unflatten(0, [side + 2] * 3)
            for axis in range(3):
                cubes = cubes.unfold(axis, 3, 1).amax(-1)
            result[some] = cubes.movedim(3, 0)
        return result

    def _padded(self, x: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """A few tiles at a time, with a border of one, as ((side + 2)³, tile, channel)."""
        side, count, rows = x.shape[1], TILES_A_THREAD * torch.get_num_threads(), x.flatten(0, 3)
        cube = torch.cartesian_prod(*[torch.arange(-1, side + 1)] * 3)
        neighbour = (cube // side + 1) @ torch.tensor([9, 3, 1])
        within = (cube % side) @ torch.tensor([[side**2], [side], [1]])
        for start in range(0, len(x), count):
            some = slice(start, start + count)
            places = within.add(self._neighbours[:, some].index_select(0, neighbour), alpha=side**3)
            yield some, rows.index_select(0, places.flatten()).unflatten(0, places.shape)

    @cached_property
    def _places(self) -> Tensor:
        return self._flat_places(self._sources)

    def _flat_places(self, sources: list[Tensor]) -> Tensor:
        """Each tile's voxels in the flattened volume, in the order of `to_blocks`."""
        (z, y, x), (_, height, width), half = sources, self.shape, BLOCK // 2
        rows = z.view(-1, half, 1, 1, 2, 1, 1) * height + y.view(-1, 1, half, 1, 1, 2, 1)
        return (rows * width + x.view(-1, 1, 1, half, 1, 1, 2)).flatten(-3)
