"""The Muon optimiser (Jordan et al., 2024), in float32.

torch's own always works in bfloat16, which doubles the time of a step on a processor that must emulate it.
"""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.95
DECAY = 0.05
_QUINTIC = (3.4445, -4.775, 2.0315)


class Muon(torch.optim.Optimizer):
    """Steps along the orthogonalised momentum of each matrix, about as far as AdamW would at the same rate."""

    def __init__(self, matrices: Iterable[Tensor], rate: float) -> None:
        super().__init__(matrices, {"lr": rate})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            direction = _orthogonalised(matrix.grad.lerp(momentum.lerp_(matrix.grad, 1 - MOMENTUM), MOMENTUM))
            length = 0.2 * math.sqrt(max(matrix.shape))
            matrix.mul_(1 - group["lr"] * DECAY).sub_(direction, alpha=group["lr"] * length)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Five rounds of an odd polynomial bring every singular value near to 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = linear * matrix + (cubic * square + quintic * square @ square) @ matrix
    return matrix
