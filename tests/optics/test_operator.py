import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from napari_clamp.optics.operator import LidarOperator, power
from tests.solver.dense import complex_normal, matrix

axis = st.integers(1, 6).flatmap(lambda size: st.tuples(st.integers(1, size), st.just(size)))


@given(st.tuples(axis, axis, axis), st.integers(0, 99))
def test_the_operator_and_its_adjoint_match_the_dense_matrix(axes, seed):
    window, shape = zip(*axes, strict=True)
    rng = np.random.default_rng(seed)
    mask = rng.random(window) < 0.7
    operator, a = LidarOperator(torch.tensor(mask), shape), matrix(mask, shape)
    for looks in (2, 1, 2):  # it may keep buffers between calls
        field, samples = complex_normal(rng, looks, *shape), complex_normal(rng, looks, *window)
        forward = operator.forward(torch.tensor(field, dtype=torch.complex64))
        adjoint = operator.adjoint(torch.tensor(samples, dtype=torch.complex64))
        np.testing.assert_allclose(forward.reshape(looks, -1), field.reshape(looks, -1) @ a.T, atol=1e-5)
        np.testing.assert_allclose(adjoint.reshape(looks, -1), samples.reshape(looks, -1) @ a.conj(), atol=1e-5)


def test_power_is_the_squared_magnitude():
    assert power(torch.tensor([3 + 4j, -2j])).tolist() == [25, 4]


def test_a_bent_chirp_is_modelled_at_its_true_frequencies():
    bend, shape = np.array([0.4, -0.1, -0.3, -0.2, 0.2]), (10, 4, 4)
    operator = LidarOperator(torch.ones(5, 2, 2), shape, bend)
    point = torch.zeros(shape, dtype=torch.complex64)
    point[7, 0, 0] = 1
    expected = np.exp(-2j * np.pi * (np.arange(5) + bend) * 7 / 10) / np.sqrt(160)
    assert operator.forward(point)[:, 1, 1].numpy() == pytest.approx(expected, abs=1e-6)
    field, samples = torch.randn(shape, dtype=torch.complex64), torch.randn(5, 2, 2, dtype=torch.complex64)
    there, back = (operator.forward(field) * samples.conj()).sum(), (field * operator.adjoint(samples).conj()).sum()
    assert complex(there) == pytest.approx(complex(back), abs=1e-4)
