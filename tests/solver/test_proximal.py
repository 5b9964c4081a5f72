import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

from napari_clamp.solver.proximal import convex_surrogate_prox, em_surrogate_prox

SIGMA2 = [1e-6, 1e-3, 0.05, 1.0, 100.0]


def minimiser(cost):
    """By a grid over twenty decades and then Brent's method, so that the global minimum is found."""
    grid = np.linspace(-35, 12, 4000)
    best = grid[np.argmin(cost(np.exp(grid)))]
    bounds = (best - 0.02, best + 0.02)
    return np.exp(minimize_scalar(lambda t: cost(np.exp(t)), bounds=bounds, options={"xatol": 1e-9}).x)


def cases():
    rng = np.random.default_rng(0)
    v = rng.choice([-1, 1, 1], 150) * 10 ** rng.uniform(-4, 2, 150)
    v[0] = 0
    return v, 10 ** rng.uniform(-2, 3, 150), 10 ** rng.uniform(-8, 2, 150)


def as_tensors(*arrays):
    return (torch.tensor(array, dtype=torch.float32) for array in arrays)


@pytest.mark.parametrize("sigma2", SIGMA2)
def test_the_convex_surrogates_map_matches_a_scalar_minimiser(sigma2):
    expected = [
        minimiser(lambda x, v=v, s=s, b=b: s * x + b / x + x * (x - 2 * v) / (2 * sigma2))
        for v, s, b in zip(*cases(), strict=True)
    ]
    np.testing.assert_allclose(convex_surrogate_prox(*as_tensors(*cases()), sigma2), expected, rtol=1e-3)


@pytest.mark.parametrize("sigma2", SIGMA2)
def test_the_papers_cubic_root_is_the_global_minimum(sigma2):
    v, _, b = cases()
    expected = [
        minimiser(lambda x, v=v, b=b: np.log(x) + b / x + x * (x - 2 * v) / (2 * sigma2))
        for v, b in zip(v, b, strict=True)
    ]
    np.testing.assert_allclose(em_surrogate_prox(*as_tensors(v, b), sigma2), expected, rtol=1e-3)


def test_a_voxel_with_no_signal_stays_finite():
    found = convex_surrogate_prox(torch.tensor([-1.0, 0.0, 1.0]), torch.zeros(3), torch.zeros(3), 0.01)
    np.testing.assert_allclose(found, [0, 0, 1], atol=1e-6)
