"""Priors that take a line or two."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from napari_clamp.errors import InputError
from napari_clamp.solver.priors.base import PriorAgent
from napari_clamp.solver.problem import Problem

VolumeFilter = Callable[[np.ndarray], Any]


class NoPrior(PriorAgent):
    """Only that reflectivity is not negative."""

    def __call__(self, w: Tensor, strength: float) -> Tensor:
        return w.clamp(min=0)


class MixedNormPrior(PriorAgent):
    """l2 over each (y, x) slice and l1 over depth: every slice's root mean square shrinks by the strength."""

    def __call__(self, w: Tensor, strength: float) -> Tensor:
        r = w.clamp(min=0)
        size = r.square().mean((-2, -1), keepdim=True).sqrt()
        return r.mul_(1 - strength / size.clamp(min=strength))


class CustomPrior(PriorAgent):
    """The user's own function, from a NumPy volume to another."""

    def __init__(self, problem: Problem, function: VolumeFilter) -> None:
        super().__init__(problem)
        self.function = function

    def __call__(self, w: Tensor, strength: float) -> Tensor:
        answer = self.function(w.cpu().numpy().copy())
        r = np.array(answer.detach().cpu().numpy() if isinstance(answer, Tensor) else answer, np.float32)
        if r.shape != w.shape:
            raise InputError(f"The prior was given a volume of shape {tuple(w.shape)}, and returned shape {r.shape}.")
        if not np.isfinite(r).all():
            raise InputError("The prior returned NaNs or infinities.")
        return torch.from_numpy(r).to(w.device).clamp_(min=0)
