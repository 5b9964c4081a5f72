import numpy as np
import pytest
import torch
import trimesh

import napari_clamp as clamp
from napari_clamp.networks import weight_files
from napari_clamp.optics.operator import LidarOperator, power
from napari_clamp.training import batches, losses, scenes, train, trainer
from napari_clamp.training.muon import Muon
from napari_clamp.training.patch import Patch, Sheet


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "LAYOUTS", [(1, (16, 16, 16))] * len(batches.LAYOUTS))
    monkeypatch.setattr(losses, "POOL", 2)


@pytest.mark.parametrize("kind", scenes.SHARES, ids=lambda kind: kind.__name__)
def test_every_kind_of_scene_is_finite_and_lit(kind):
    rng = np.random.default_rng(0)
    volumes = torch.stack([batches.voxelize(kind(Patch(32, 32, rng)), (32, 32, 32)) for _ in range(10)])
    assert volumes.isfinite().all()
    assert volumes.min() > -1e-6
    assert bool(volumes.any()) == (kind is not scenes.nothing)


def test_a_training_scene_is_recorded_where_its_truth_lies():
    reflectivity = np.zeros((32, 32))
    reflectivity[10:12, 22:24] = 1
    scene, shape = [Sheet(np.full((32, 32), 3.0), reflectivity)], (16, 16, 16)
    field = batches.pupil_field(scene, shape, 8, torch.arange(7) - 3, 400, 0, torch.Generator().manual_seed(0))
    image = power(LidarOperator(torch.ones(8, 7, 7), shape).adjoint(field)).mean(0) / (8 * 49 / 16**3)
    image = image.numpy()
    assert batches.voxelize(scene, shape)[3, 5, 11] == 1
    assert np.unravel_index(image.argmax(), shape) == (3, 5, 11)
    assert image[3, 4, 11] == pytest.approx(image[3, 6, 11], rel=0.1)
    assert image.sum() == pytest.approx(1, rel=0.15)


def test_training_lowers_the_loss(tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "WARM_UP", 5)
    losses = []
    train.train(tmp_path / "w.safetensors", ["denoiser"], steps=50, report=lambda *row: losses.append(row[-1]))
    assert np.mean(losses[-15:]) < np.mean(losses[:5]) - 0.3


@pytest.mark.parametrize("shape", [(8, 40), (40, 8)])
def test_muon_takes_the_steps_that_torchs_own_does(shape):
    generator = torch.Generator().manual_seed(0)
    start = torch.randn(shape, generator=generator)
    ours, theirs = (start.clone().requires_grad_() for _ in range(2))
    optimisers = [Muon([ours], 0.1), torch.optim.Muon([theirs], 0.1, 0.05, adjust_lr_fn="match_rms_adamw")]
    for _ in range(4):
        ours.grad = torch.randn(shape, generator=generator)
        theirs.grad = ours.grad.clone()
        for optimiser in optimisers:
            optimiser.step()
    assert torch.dist(ours, theirs) < 0.03 * torch.dist(start, theirs)


def test_the_seed_alone_decides_the_weights_and_the_threads_are_given_back(tmp_path):
    threads, kernels = torch.get_num_threads(), []
    for run, seed in enumerate((0, 0, 1)):
        train.train(path := tmp_path / f"{run}.safetensors", ["guided"], steps=6, seed=seed)
        kernels.append(weight_files.load_network("guided", path).mix.kernel)
    assert torch.equal(kernels[0], kernels[1])
    assert not torch.equal(kernels[0], kernels[2])
    assert torch.get_num_threads() == threads


def test_training_resumes_after_a_kill_and_its_weights_load(tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "SAVE_EVERY", 2)
    output, seen = tmp_path / "w.safetensors", []

    def report(network, step, *_):
        seen.append((network, step))
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train.train(output, steps=4, report=report)
    with pytest.raises(clamp.InputError, match="another training run"):
        train.train(output, steps=4, seed=1)
    train.train(output, steps=4, report=report)
    assert seen[3:] == [("guided", 3), ("guided", 4), *(("denoiser", step) for step in range(1, 5))]
    assert list(tmp_path.iterdir()) == [output]
    recording = clamp.sample("train", size=32, looks=1)
    for prior in weight_files.NETWORKS:
        mine, shipped = (
            clamp.reconstruct(recording, prior=prior, iterations=1, weights=w) for w in (str(output), None)
        )
        assert not np.allclose(mine.volume, shipped.volume)


def test_fine_tuning_starts_from_the_shipped_weights(tmp_path):
    trimesh.creation.box().export(tmp_path / "Box.STL", "stl")
    train.train(tmp_path / "w.safetensors", ["guided"], steps=6, meshes=tmp_path)
    tuned, shipped = (
        weight_files.load_network("guided", path).mix.kernel for path in (tmp_path / "w.safetensors", None)
    )
    assert 0 < torch.dist(tuned, shipped) < 0.01 * shipped.norm()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("w.pt", {}, "safetensors"),
        ("missing/w.safetensors", {}, "does not exist"),
        ("w.safetensors", {"networks": ["other"]}, "no network named"),
    ],
)
def test_bad_requests_are_refused_before_the_work(tmp_path, name, options, cause):
    with pytest.raises(clamp.InputError, match=cause):
        train.train(tmp_path / name, **options)
