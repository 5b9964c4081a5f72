"""The U-Net's circular 3 x 3 x 3 convolution by Winograd's F(4, 3), which takes an eighth of the multiplications.

Training volumes are small, so the transform of a whole axis, wrapping included, is one small matrix.
"""

import functools
import math

import torch
from torch import Tensor, nn

from napari_clamp.networks.unet import _Convolution as Convolution
from napari_clamp.networks.winograd import transforms

TILE, POINTS = 4, 6
_DATA, _KERNEL, _RESULT = transforms(TILE)
_KERNEL_3D = torch.kron(torch.kron(_KERNEL, _KERNEL), _KERNEL)


@functools.cache
def _transforms(size: int) -> tuple[Tensor, Tensor]:
    """From an axis to its (point, tile), and back."""
    tiles = math.ceil(size / TILE)
    there, back = torch.zeros(POINTS, tiles, size), torch.zeros(TILE * tiles, POINTS, tiles)
    for tile in range(tiles):
        there[:, tile].index_add_(1, (TILE * tile - 1 + torch.arange(POINTS)) % size, _DATA)
        back[TILE * tile : TILE * (tile + 1), :, tile] = _RESULT
    return there.flatten(0, 1), back[:size].flatten(1)


def _along(matrix: Tensor, x: Tensor, axis: int) -> Tensor:
    rows = x.reshape(x.shape[:axis].numel(), x.shape[axis], -1)
    return torch.bmm(matrix.expand(len(rows), -1, -1), rows).view(*x.shape[:axis], -1, *x.shape[axis + 1 :])


def convolve(x: Tensor, kernel: Tensor) -> Tensor:
    """x is (batch, z, y, x, channel), and the kernel is (outputs, 27 channels)."""
    batch, *sides, channels = x.shape
    tz, ty, tx = (math.ceil(side / TILE) for side in sides)
    for axis in (3, 2, 1):
        x = _along(_transforms(sides[axis - 1])[0], x, axis)
    x = x.view(batch, POINTS, tz, POINTS, ty, POINTS, tx, channels).permute(1, 3, 5, 0, 2, 4, 6, 7)
    taps = kernel.view(len(kernel), 27, channels).permute(1, 2, 0).reshape(27, -1)
    x = torch.bmm(x.reshape(POINTS**3, -1, channels), (_KERNEL_3D @ taps).view(POINTS**3, channels, -1))
    x = x.view(POINTS, POINTS, POINTS, batch, tz, ty, tx, -1).permute(3, 0, 4, 1, 5, 2, 6, 7)
    x = x.reshape(batch, POINTS * tz, POINTS * ty, POINTS * tx, -1)
    for axis in (1, 2, 3):
        x = _along(_transforms(sides[axis - 1])[1], x, axis)
    return x


def accelerate(network: nn.Module) -> None:
    """Have the network's 3D convolutions use `convolve` wherever that is faster."""
    for module in network.modules():
        if isinstance(module, Convolution) and module.side == 3:
            module.__class__ = _WinogradConvolution


class _WinogradConvolution(Convolution):
    def forward(self, x: Tensor) -> Tensor:
        # In a small volume the kernel's transform costs more than it saves, and bfloat16 is too coarse for it.
        if x.dtype != torch.float32 or x.shape[:-1].numel() < 1000:
            return super().forward(x)
        return convolve(x, self.kernel) + self.bias
