import numpy as np
import pytest
import torch

from napari_clamp.solver.likelihood import ApertureFreeLikelihood, ProbedLikelihood
from tests.solver.dense import NOISE, tiny, volume


def inverse_covariance(a, d):
    return np.linalg.inv((a * d) @ a.conj().T + NOISE * np.eye(len(a)))


def settled(likelihood, d):
    for _ in range(40):
        terms = likelihood(volume(d))
    return terms


def test_the_posterior_mean_matches_the_papers_normal_equations():
    problem, a, y, d = tiny()
    likelihood = ProbedLikelihood(problem, probes=0, seed=0)
    terms = settled(likelihood, d)
    expected = np.linalg.solve(a.conj().T @ a / NOISE + np.diag(1 / d), a.conj().T @ y.T / NOISE).T
    mu = d * problem.operator.adjoint(likelihood.u).reshape(len(y), -1).numpy()
    np.testing.assert_allclose(mu, expected, atol=1e-4)
    np.testing.assert_allclose(terms.e.numpy().ravel() * d**2, np.mean(abs(expected) ** 2, 0), atol=1e-4)
    assert terms.mu_residual < 1e-4


def test_probes_estimate_the_diagonal_that_the_closed_form_misses():
    problem, a, _, d = tiny()
    exact = np.diag(a.conj().T @ inverse_covariance(a, d) @ a).real
    likelihood = ProbedLikelihood(problem, probes=4000, seed=0)
    likelihood.looks_at_once = 4000
    np.testing.assert_allclose(settled(likelihood, d).s.ravel(), exact, rtol=0.07)
    closed_form = ProbedLikelihood(problem, probes=0, seed=0)(volume(d)).s.ravel().numpy()
    np.testing.assert_allclose(closed_form, problem.alpha / (problem.alpha * d + NOISE), rtol=1e-5)
    assert abs(closed_form / exact - 1).max() > 1


def test_s_minus_e_is_the_gradient_of_the_negative_log_likelihood():
    problem, a, y, d = tiny()
    a_t, y_t, d_t = torch.tensor(a), torch.tensor(y), torch.tensor(d, requires_grad=True)
    covariance = (a_t * d_t) @ a_t.conj().T + NOISE * torch.eye(len(a))
    quadratic = (y_t.conj().T * torch.linalg.solve(covariance, y_t.T)).sum(0).real.mean()
    (torch.linalg.slogdet(covariance).logabsdet + quadratic).backward()
    s = np.diag(a.conj().T @ inverse_covariance(a, d) @ a).real
    e = settled(ProbedLikelihood(problem, probes=0, seed=0), d).e.ravel().numpy()
    np.testing.assert_allclose(s - e, d_t.grad, atol=2e-3)


@pytest.mark.parametrize("at_once", [2, 64])
def test_batching_looks_changes_nothing(at_once):
    problem, _, _, d = tiny(looks=5)
    singly, batched = (ProbedLikelihood(problem, probes=3, seed=1) for _ in range(2))
    batched.looks_at_once = at_once
    for _ in range(2):
        for expected, found in zip(singly(volume(d)), batched(volume(d)), strict=True):
            torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-4)


def test_with_no_aperture_mu_has_its_closed_form():
    problem, a, y, d = tiny()
    mu = d / (d + NOISE) * (y @ a.conj()) / np.sqrt(problem.alpha)
    terms = ApertureFreeLikelihood(problem)(volume(d))
    np.testing.assert_allclose(terms.e.numpy().ravel() * d**2, np.mean(abs(mu) ** 2, 0), rtol=1e-4)
