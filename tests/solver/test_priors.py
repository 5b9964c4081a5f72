import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from napari_clamp.errors import InputError
from napari_clamp.solver.priors.simple import CustomPrior, MixedNormPrior
from napari_clamp.solver.priors.tv import TotalVariationPrior
from tests.solver.dense import SHAPE, tiny

STRENGTH = 0.08


def total_variation(r):
    return (sum((r.roll(-1, axis) - r) ** 2 for axis in range(3)) + 1e-10).sqrt().sum()


def mixed_norm(r):
    return np.sqrt(SHAPE[1] * SHAPE[2]) * (r.square().sum((1, 2)) + 1e-10).sqrt().sum()


@pytest.mark.parametrize(("kind", "penalty"), [(TotalVariationPrior, total_variation), (MixedNormPrior, mixed_norm)])
def test_classical_priors_are_the_proximal_maps_of_their_penalties(kind, penalty):
    w = torch.tensor(np.random.default_rng(0).normal(0.3, 0.5, SHAPE))
    w[0] *= 0.05

    def cost(flat):
        r = torch.tensor(flat, requires_grad=True)
        value = STRENGTH * penalty(r.view(SHAPE)) + (r.view(SHAPE) - w).square().sum() / 2
        value.backward()
        return value.item(), r.grad.numpy()

    expected = minimize(cost, np.full(w.numel(), 0.3), jac=True, bounds=[(0, None)] * w.numel(), tol=1e-13).x
    prior = kind(tiny()[0])
    for _ in range(60):
        found = prior(w.float(), STRENGTH)
    np.testing.assert_allclose(found.ravel(), expected, atol=2e-3)


@pytest.mark.parametrize(("function", "cause"), [(lambda w: w[0], "shape"), (lambda w: w * np.nan, "NaN")])
def test_a_users_prior_that_misbehaves_is_named(function, cause):
    with pytest.raises(InputError, match=cause):
        CustomPrior(tiny()[0], function)(torch.ones(SHAPE), 1.0)
