"""Proximal maps of the likelihood's surrogates, voxel by voxel."""

import torch
from torch import Tensor

SMALLEST = 1e-24


def convex_surrogate_prox(v: Tensor, s: Tensor, b: Tensor, sigma2: float) -> Tensor:
    """The x > 0 that minimises s x + b / x + (x - v)² / (2 sigma2).

    It is the one positive root of x³ + a x² - c. Newton's method starts within a factor of 1.5
    above it, where the cubic is convex, and so falls straight to it.
    """
    a = torch.add(-v, s, alpha=sigma2)
    c = (sigma2 * b).clamp_(min=SMALLEST)
    excess = torch.where(a > 0, (c / a.abs()).sqrt_(), c / (a * a))
    x = torch.minimum(excess, c.pow(1 / 3)).sub_(a.clamp(max=0))
    for _ in range(4):
        rise = torch.add(a, x, alpha=2).mul_(x).addcdiv_(c, x)
        x = rise.div_(torch.add(a, x, alpha=1.5)).mul_(0.5)
    return x


def quadratic_surrogate_prox(v: Tensor, previous: Tensor, b: Tensor, sigma2: float, beta: float) -> Tensor:
    """The paper's Appendix A: one secant step on x / previous + b / x + (x - v)² / (2 sigma2).

    The step goes downhill from `previous`, by no more than a factor of beta.
    """

    def slope(x: Tensor) -> Tensor:
        return (x - v).div_(sigma2).add_(inverse).addcdiv_(b, x * x, value=-1)

    inverse = previous.reciprocal()
    here = slope(previous)
    far = previous * torch.where(here > 0, 1 / beta, beta)
    share = here.div_(here - slope(far)).nan_to_num_(0).clamp_(0, 1)
    return torch.lerp(previous, far, share)


def em_surrogate_prox(v: Tensor, b: Tensor, sigma2: float) -> Tensor:
    """The x > 0 that minimises log x + b / x + (x - v)² / (2 sigma2).

    The stationary points solve x³ - v x² + sigma2 x - sigma2 b = 0 and lie between b and v. There may be two
    minima. Newton's method reaches the lowest root from zero if the cubic is concave there, and the
    highest from above if it is convex there; the better of the two wins.
    """
    b = b.clamp(min=1e-12)
    top = torch.maximum(v, b)
    # For v <= 0 the root is below each of these bounds, and the tightest starts Newton's method close to it.
    bound = torch.minimum((sigma2 * b).pow(1 / 3), (sigma2 * b / v.abs()).sqrt())
    top = torch.minimum(top, v.clamp(min=0) + torch.where(v > 0, (sigma2 * b).pow(1 / 3), bound))
    x = torch.stack([torch.zeros_like(top), top])
    for _ in range(16):
        value = (x - v).mul_(x).addcmul_(x.new_full((), sigma2), 1 - b / x.clamp(min=SMALLEST)).mul_(x)
        value = torch.where(x > 0, value, -sigma2 * b)
        slope = (3 * x - 2 * v).mul_(x).add_(sigma2).clamp_(min=SMALLEST)
        x = torch.minimum(x.addcdiv_(value, slope, value=-1).clamp_(min=1e-14), top)
    cost = x.log() + b / x + (x - v).square() / (2 * sigma2)
    return torch.where(cost[0] < cost[1], x[0], x[1])
