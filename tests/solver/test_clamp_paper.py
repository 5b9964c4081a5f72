"""Algorithm 2 against a transcription in dense NumPy."""

import numpy as np
import pytest

from napari_clamp.solver.clamp_paper import PaperClamp
from napari_clamp.solver.priors.simple import CustomPrior
from tests.solver.dense import NOISE, tiny

SIGMA2, RHO = 0.05, 0.4


def prior(w):
    return np.maximum(0.8 * w, 0)


def cubic_root(v, b):
    roots = np.roots([1, -v, SIGMA2, -SIGMA2 * b])
    roots = roots.real[(abs(roots.imag) < 1e-12) & (roots.real > 0)]
    return min(roots, key=lambda x: np.log(x) + b / x + (x - v) ** 2 / (2 * SIGMA2))


def appendix_a(v, old, b, beta):
    def slope(x):
        return 1 / old - b / x**2 + (x - v) / SIGMA2

    xi = np.where(slope(old) > 0, old / beta, old * beta)
    curvature = (slope(old) - slope(xi)) / (old - xi)
    return np.clip(old - slope(old) / curvature, np.minimum(old, xi), np.maximum(old, xi))


def transcription(a, y, alpha, cubic, aperture):
    """Yields the estimate, the convergence error and the mu-residual."""
    looks, adjoint = len(y), a.conj().T
    back = y @ a.conj() / (1 if aperture else np.sqrt(alpha))
    alpha = alpha if aperture else 1
    mu = back / alpha
    r = np.tile(np.mean(abs(back) ** 2, 0), (looks + 1, 1))
    w, weights = r.copy(), np.array([1 / (2 * looks)] * looks + [0.5])
    for k in (1, 2, 3):
        residuals = np.zeros(looks)
        for look in range(looks):
            c = NOISE * r[look] / (alpha * r[look] + NOISE)
            if aperture:
                hessian = adjoint @ a / NOISE + np.diag(1 / (r[look] + NOISE / alpha))
                d = back[look] / NOISE - hessian @ mu[look]
                residuals[look] = np.linalg.norm(d) / np.linalg.norm(back[look] / NOISE)
                mu[look] += d * np.vdot(d, d).real / np.vdot(d, hessian @ d).real
            else:
                mu[look] = back[look] / NOISE / (1 / NOISE + 1 / r[look])
            b = abs(mu[look]) ** 2 + c
            if cubic:
                r[look] = np.vectorize(cubic_root)(w[look], b)
            else:
                r[look] = appendix_a(w[look], r[look], b, 1 + 2 / np.log(k + 1))
        r[looks] = prior(w[looks])
        consensus = np.tile(weights @ w, (looks + 1, 1))
        error = np.linalg.norm(r - consensus) / np.linalg.norm(consensus)
        w = w + 2 * RHO * (weights @ (2 * r - w) - r)
        yield weights @ w, error, residuals.mean()


@pytest.mark.parametrize("aperture", [True, False])
@pytest.mark.parametrize("cubic", [True, False])
def test_each_iteration_matches_the_transcription(cubic, aperture):
    problem, a, y, _ = tiny()
    solver = PaperClamp(problem, CustomPrior(problem, prior), aperture=aperture, cubic=cubic)
    for estimate, *curves in transcription(a, y, problem.alpha, cubic, aperture):
        np.testing.assert_allclose(solver.step(SIGMA2, RHO, 1.0), curves, rtol=1e-3)
        np.testing.assert_allclose(solver.estimate.ravel(), estimate, rtol=1e-3, atol=1e-6)
