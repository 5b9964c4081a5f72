"""The guided prior for a single frame."""

import itertools
import math

import torch
from torch import Tensor

from napari_clamp.networks.architectures import BLURS, PASSES_2D
from napari_clamp.networks.unet_2d import UNet2D, tiles
from napari_clamp.solver.likelihood import LikelihoodTerms
from napari_clamp.solver.priors.base import PriorAgent
from napari_clamp.solver.problem import Problem

SPREAD = 5.0  # each pixel's sigma2 is multiplied by the square of this times its prediction


class Guided2DPrior(PriorAgent):
    """H(w) = max(0, (w + strength N) / (1 + strength)), with N a network's prediction.

    The network improves N from the likelihood's terms for PASSES_2D iterations, and then N is held. The likelihood's
    surrogate stays at N, so the iterations after those need no transforms.
    """

    floor = 1e-4
    prediction: Tensor

    def __init__(self, problem: Problem, network: UNet2D) -> None:
        super().__init__(problem)
        self.network = network
        self.passes = 0

    @property
    def passes_left(self) -> int:
        return PASSES_2D + 1 - self.passes

    def first_guess(self) -> Tensor:
        if not self.passes:
            self.refresh(None)
        return self.prediction

    def anchor(self, own_output: Tensor, data_output: Tensor) -> Tensor:
        return self.first_guess()

    def learn(self, terms: LikelihoodTerms, estimate: Tensor) -> Tensor:
        if not self.passes_left:
            return estimate
        before = self.prediction
        return (estimate + self.refresh(terms)).sub_(before).clamp_(min=0)

    def weighed(self, terms: LikelihoodTerms) -> LikelihoodTerms:
        # Speckle grows with the reflectivity. With one sigma2 for all, the dim parts would be left as speckle.
        weight = (SPREAD * terms.d).square_()
        return terms._replace(e=terms.e * weight, s=terms.s * weight)

    def __call__(self, w: Tensor, strength: float) -> Tensor:
        return torch.lerp(self.prediction, w, 1 / (1 + strength)).clamp_(min=0)

    def refresh(self, terms: LikelihoodTerms | None) -> Tensor:
        """Make the next pass; the first takes no terms."""
        problem = self.problem
        *_, height, width = problem.average.shape
        planes = [problem.average + self.floor, *(blur + self.floor for blur in _blurs(problem.average))]
        planes += [] if terms is None else [terms.d, terms.e, terms.s]
        planes = [plane.reshape(-1, 1, height, width) for plane in planes]
        padding = min(math.sqrt(math.pi / 4 / problem.alpha), 2.2)
        known = [math.log(problem.looks) - 1, 2 / problem.looks - 1, 2 * padding - 3.5]
        known += [float(self.passes == index) for index in range(PASSES_2D + 1)]
        conditions = torch.tensor([known]).to(problem.average.device)
        prediction = torch.empty_like(planes[0])
        for read, kept, place in tiles(height, width):
            prediction[..., *place] = self._predict([plane[..., *read] for plane in planes], conditions)[..., *kept]
        prediction = prediction.view_as(problem.average)
        self.prediction, self.passes = prediction.detach(), self.passes + 1
        return prediction

    def _predict(self, planes: list[Tensor], conditions: Tensor) -> Tensor:
        """The network sees only ratios, so a dim part of the frame is treated as a bright one is.

        It chooses for each pixel a blend of the blurs and its last prediction, and a factor to multiply that by.
        """
        average, *blurs = planes[: 1 + len(BLURS)]
        noise, local = self.problem.noise.reshape(-1, 1, 1, 1) + self.floor, blurs[2]
        features = [_compressed(average / local), _compressed(average / blurs[0]), (noise / local).clamp(max=3).sqrt()]
        features += [2 * (finer / coarser).log().asinh() for finer, coarser in itertools.pairwise(blurs)]
        if terms := planes[1 + len(BLURS) :]:
            d, e, s = terms
            expected, last = self.problem.alpha / s, d + noise
            features += [2 * (last / local).log().asinh(), 2 * (last / expected).log().asinh()]
            features += [_compressed(e / s), _compressed(average / expected)]
        else:
            d = local
            features += [torch.zeros_like(average)] * 4
        factor, shares = self.network(torch.cat(features, 1), conditions).contiguous().split([1, len(BLURS) + 1], 1)
        return (shares.softmax(1) * torch.cat([*blurs, d], 1)).sum(1, keepdim=True) * (5 * (factor / 5).tanh()).exp()


def _compressed(ratio: Tensor) -> Tensor:
    """About 0 for a ratio of 1, and nearly linear over the range of speckle, so that its mean can be taken."""
    return 3 * (ratio / 3).asinh() - 1


def _blurs(picture: Tensor) -> list[Tensor]:
    spectrum, (height, width) = torch.fft.rfft2(picture), picture.shape[-2:]

    def transfer(size: int, deviation: float) -> Tensor:
        offset = torch.fft.fftfreq(size, 1 / size, device=picture.device)
        kernel = torch.exp(-0.5 * (offset / deviation) ** 2)
        return torch.fft.fft(kernel / kernel.sum()).real

    gains = (transfer(height, blur)[:, None] * transfer(width, blur)[: width // 2 + 1] for blur in BLURS)
    return [torch.fft.irfft2(spectrum * gain, (height, width)).clamp_(min=0) for gain in gains]
