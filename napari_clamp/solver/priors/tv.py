"""Isotropic total variation."""

import torch
from torch import Tensor

from napari_clamp.solver.priors.base import PriorAgent
from napari_clamp.solver.problem import Problem

STEPS = 6


class TotalVariationPrior(PriorAgent):
    """The r >= 0 that minimises strength x TV(r) + |r - w|² / 2, with differences that wrap round.

    It takes a few steps of projected gradient on the dual, which carries over from one call to the next.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.flow = torch.zeros(3, *problem.average.shape, device=problem.average.device)

    def __call__(self, w: Tensor, strength: float) -> Tensor:
        for _ in range(STEPS):
            r = self._primal(w, strength)
            for axis, flow in enumerate(self.flow):
                flow.add_(r.roll(-1, axis).sub_(r), alpha=1 / (6.5 * strength))
            z, y, x = self.flow
            self.flow.mul_(z.square().addcmul_(y, y).addcmul_(x, x).clamp_(min=1).rsqrt_())
        return self._primal(w, strength)

    def _primal(self, w: Tensor, strength: float) -> Tensor:
        r = w.clone()
        for axis, flow in enumerate(self.flow):
            r.add_(flow, alpha=strength).sub_(flow.roll(1, axis), alpha=strength)
        return r.clamp_(min=0)
