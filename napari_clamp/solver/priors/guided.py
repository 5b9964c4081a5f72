"""The guided prior: a quadratic centred on what a network predicts from the data and the present estimate."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from napari_clamp.solver.evidence import Evidence
from napari_clamp.solver.network import UNet, from_blocks, to_blocks
from napari_clamp.solver.precision import network_dtype
from napari_clamp.solver.priors.base import PriorAgent
from napari_clamp.solver.problem import Problem

FAINT = 0.02  # below this prediction the prior narrows, down to certainty where it predicts nothing


def guided_network() -> UNet:
    return UNet(inputs=6, outputs=3, conditions=5, widths=(32, 64, 80))


class GuidedPrior(PriorAgent):
    """H(w) = max(0, (v w + strength N) / (v + strength)), with N the prediction and v = min(1, N / FAINT)."""

    floor = 0.003
    leads = True

    def __init__(self, problem: Problem, network: UNet) -> None:
        super().__init__(problem)
        self.network = network
        self.dtype = network_dtype(problem.average.device)
        self.average = to_blocks(problem.average)
        self.level = _local_level(self.average)
        # Dividing by this keeps a glint within the range that the network knows, and the result linear.
        self.gain = (1.5 * self.level).clamp(min=1)
        noise = problem.noise.reshape(-1, 1)
        compressed = torch.log1p(self.average / (0.005 + noise[:, None, None, None])) / 2
        self.fixed_features = torch.cat([3 * self.average / self.gain, compressed], -1).to(self.dtype)
        known = [math.log(problem.looks) - 1.5, 2 / problem.looks - 0.5, 2 * min(problem.padding, 2.2) - 3.5]
        self.conditions = torch.cat(
            [torch.log10(noise + 1e-4) + 3, *(torch.full_like(noise, value) for value in known)], 1
        )

    def first_guess(self) -> Tensor:
        return self.predict(None).clamp(min=0)

    def __call__(self, w: Tensor, strength: float, evidence: Evidence | None = None) -> Tensor:
        prediction = self.predict(evidence).clamp(min=0)
        freedom = (prediction / FAINT).clamp_(max=1)
        return torch.lerp(prediction, w, freedom.div_(freedom + strength)).clamp_(min=0)

    def predict(self, evidence: Evidence | None) -> Tensor:
        """The network's reflectivity, negative where it is sure of nothing there. With no evidence: its first pass."""
        features = self.fixed_features.new_zeros(*self.average.shape[:-1], 48)
        features[..., :16] = self.fixed_features
        if evidence is not None:
            d, e = to_blocks(evidence.d), to_blocks(evidence.e)
            estimate, excess = d - self.floor, e * d
            features[..., 16:24] = (2 * estimate / self.gain).clamp_(max=30)
            features[..., 24:32] = torch.log1p(e).mul_(0.5)
            features[..., 32:40] = (8 * excess * d / self.gain).sqrt_().clamp_(max=8)
            features[..., 40:48] = (3 * excess).clamp_(max=8)
        conditions = functional.pad(self.conditions, (0, 1), value=float(evidence is None))
        direct, of_average, of_estimate = self.network(features, conditions).float().split(8, -1)
        prediction = torch.addcmul(direct * (0.25 * self.gain), of_average, self.average)
        if evidence is not None:
            prediction = prediction.addcmul(of_estimate, estimate)
        return from_blocks(prediction, self.problem.average.shape)


class FirstPassPrior(GuidedPrior):
    """The network reads evidence only as the aperture model forms it. Without that, its first pass stands."""

    def __init__(self, problem: Problem, network: UNet) -> None:
        super().__init__(problem, network)
        self.first_pass = super().predict(None)

    def predict(self, evidence: Evidence | None) -> Tensor:
        return self.first_pass


def _local_level(blocks: Tensor) -> Tensor:
    """The mean of the brightest block next to each."""
    level = blocks.mean(-1, keepdim=True)
    for axis in (1, 2, 3):
        level = torch.maximum(level, torch.maximum(level.roll(1, axis), level.roll(-1, axis)))
    return level
