"""3 x 3 x 3 convolution of small cubes by Winograd's minimal filtering.

A cube of side 4 takes an eighth of the multiplications. See Lavin and Gray, "Fast Algorithms for Convolutional Neural
Networks", 2016.
"""

import functools

import torch
from torch import Tensor

POINTS = (0.0, 1.0, -1.0, 2.0, -0.5)  # with infinity. These keep the rounding error small


class Winograd:
    """A kernel, as (outputs, 27 * inputs), made ready for cubes of one side, up to 4."""

    def __init__(self, kernel: Tensor, side: int) -> None:
        self._data, of_kernel, self._result = transforms(side)
        taps = kernel.view(len(kernel), 27, -1).permute(1, 2, 0).contiguous()
        self._kernel = _along_each_axis(of_kernel, taps).view(-1, *taps.shape[1:])

    def __call__(self, padded: Tensor) -> Tensor:
        """((side + 2)³, cube, inputs) to (side³, cube, outputs)."""
        products = torch.bmm(_along_each_axis(self._data, padded).view(padded.shape), self._kernel)
        return _along_each_axis(self._result, products).view(-1, *products.shape[1:])


@functools.cache
def transforms(side: int) -> tuple[Tensor, Tensor, Tensor]:
    """Of the data, the kernel and the result: multiplying polynomials by their values at the points, transposed."""

    def values(terms: int) -> Tensor:
        powers = torch.tensor(POINTS[: side + 1], dtype=torch.float64)[:, None] ** torch.arange(terms)
        return torch.cat([powers, torch.eye(terms)[-1:]])

    return values(side + 2).inverse().T.float().contiguous(), values(3).float(), values(side).T.float().contiguous()


def _along_each_axis(matrix: Tensor, cubes: Tensor) -> Tensor:
    rows, columns = matrix.shape
    for axis in range(3):
        cubes = torch.bmm(matrix.expand(rows**axis, -1, -1), cubes.view(rows**axis, columns, -1))
    return cubes
