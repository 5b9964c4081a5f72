import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import napari_clamp as clamp

CENTRES = np.array([[-2.0, 0.5, 4.0], [1.0, 3.0, -1.0], [5.0, -0.5, 0.0]])
WEIGHTS = [0.5, 0.2, 0.3]


def log_cosh_agent(centre, tanh, sigma2=0.7):
    """log cosh curves by at most 1, so a parabola of curvature 1 that touches it is a surrogate."""
    return lambda w, previous: (w + sigma2 * (previous - tanh(previous - centre))) / (1 + sigma2)


def exact_minimiser():
    return [brentq(lambda x, centres=centres: WEIGHTS @ np.tanh(x - centres), -9, 9) for centres in CENTRES.T]


@pytest.mark.parametrize("rho", [0.2, 0.5, 0.8])
@pytest.mark.parametrize(("array", "tanh"), [(np.array, np.tanh), (torch.tensor, torch.tanh)])
def test_theorem_1_surrogates_reach_the_exact_minimiser(rho, array, tanh):
    agents = [log_cosh_agent(array(centre), tanh) for centre in CENTRES]
    solver = clamp.MajorizedMACE(agents, array(np.full(3, 6.0)), WEIGHTS, rho)
    np.testing.assert_allclose(solver.solve(5000, tolerance=1e-11), exact_minimiser(), atol=1e-7)


def test_surrogates_that_are_never_renewed_miss_it():
    start = np.full(3, 6.0)
    agents = [lambda w, _, centre=centre: log_cosh_agent(centre, np.tanh)(w, start) for centre in CENTRES]
    assert abs(clamp.MajorizedMACE(agents, start, WEIGHTS).solve() - exact_minimiser()).min() > 1


@pytest.mark.parametrize("options", [{"weights": [1]}, {"weights": [1, 0]}, {"rho": 1}])
def test_bad_weights_and_rho_are_refused(options):
    with pytest.raises(clamp.InputError, match=r"weight|rho"):
        clamp.MajorizedMACE([max, min], np.zeros(1), **options)
