"""A measurement as the solvers take it: on the device, and scaled so that bright surfaces reflect about 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver.slabs import cut, pairs

Checkpoint = Callable[[], None]  # called between looks; it raises to interrupt


@dataclass(frozen=True)
class Problem:
    """y = A g + noise for each look. Training stacks several scenes on an axis after the look."""

    samples: Tensor  # (look, ..., frame, y, x)
    operator: LidarOperator
    noise: Tensor  # variance, (..., 1, 1, 1)
    alpha: float  # the share of the padded spectrum that the aperture passes
    average: Tensor  # the speckle average, (..., z, y, x); its mean is reflectivity plus noise

    @classmethod
    def create(
        cls,
        samples: Tensor,
        operator: LidarOperator,
        noise: Tensor,
        alpha: float,
        checkpoint: Checkpoint = lambda: None,
    ) -> "Problem":
        squares = torch.zeros(*samples.shape[1:-3], *operator.shape[:2], 2 * operator.shape[2], device=samples.device)
        for look in samples:
            checkpoint()
            pupils = operator.to_depth(look[None])
            for slab in cut(operator.shape, samples.device):
                field = pairs(operator.to_image(slab.of(pupils))[0])
                slab.of(squares).addcmul_(field, field, value=1 / (alpha * len(samples)))
        return cls(samples, operator, noise, alpha, squares[..., ::2] + squares[..., 1::2])

    @property
    def looks(self) -> int:
        return len(self.samples)

    @property
    def padding(self) -> float:
        """The q that a full circular aperture would need to give this alpha."""
        return (math.pi / 4 / self.alpha) ** (1 / 3)

    def divided_by(self, scale: Tensor) -> "Problem":
        """The same problem in units of `scale`, a reflectivity."""
        return replace(
            self, samples=self.samples / scale.sqrt(), noise=self.noise / scale, average=self.average / scale
        )

    def bright_level(self) -> Tensor:
        """The reflectivity of the brighter surfaces, summed along depth. A few glints do not set it."""
        depth, height, width = self.operator.shape
        columns = (self.average - self.noise).sum(-3).reshape(-1, 1, height, width)
        columns = functional.avg_pool2d(columns, min(5, height, width), 1).flatten(1).sort().values
        noise = self.noise.reshape(-1, 1)
        count = columns.shape[1]
        top = columns[:, int(0.995 * (count - 1)), None]
        chance = 2 * noise * math.sqrt(depth / self.looks)
        unlit = (columns <= torch.maximum(0.03 * top, chance)).sum(1, keepdim=True)
        level = columns.gather(1, (unlit + 0.8 * (count - unlit)).long().clamp(max=count - 1))
        return torch.maximum(level, 10 * noise).reshape(self.noise.shape)


def pupil_power(samples: Tensor) -> Tensor:
    """The energy of each look, shaped to multiply it."""
    return pairs(samples).square().sum((-3, -2, -1), keepdim=True)
