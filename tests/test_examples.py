"""Each script in examples/ runs, and shows what it says that it shows."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import napari_clamp as clamp

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def names(request, tmp_path, monkeypatch):
    """The variables of the script that the test is named after, once it has run."""
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"))


def test_every_example_has_a_test():
    assert [script.name for script in EXAMPLES.glob("*.py") if f"test_{script.stem}" not in globals()] == []


def test_reconstruct_a_file(names):
    assert clamp.load_result("train.clamp").geometry.unit == "m"
    assert Path("train.png").read_bytes().startswith(b"\x89PNG")
    assert 0 < names["near"] < names["far"] < 1


def test_compare_priors(names):
    assert names["scores"]["speckle average"] < names["scores"]["tv"] < names["scores"]["guided"]


def test_custom_prior(capsys, names):
    history = names["result"].history
    assert capsys.readouterr().out.count("Iteration") == len(history)
    assert history[-1].convergence_error < history[0].convergence_error / 2


def test_consensus_equilibrium(names):
    np.testing.assert_allclose(names["estimate"], names["exact"], rtol=1e-5)
