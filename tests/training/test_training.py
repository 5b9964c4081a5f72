import hashlib

import numpy as np
import pytest
import torch
import trimesh

import napari_clamp as clamp
from napari_clamp.networks import unet, weight_files
from napari_clamp.optics.operator import LidarOperator, power
from napari_clamp.training import (
    batches,
    frame_batches,
    instruments,
    losses,
    materials,
    scenes,
    train,
    trainer,
    winograd,
)
from napari_clamp.training.muon import Muon
from napari_clamp.training.patch import Patch, Sheet


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "LAYOUTS", [(1, (16, 16, 16))] * len(batches.LAYOUTS))
    monkeypatch.setattr(frame_batches, "LAYOUTS", [(2, 24)])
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


@pytest.mark.parametrize("material", [materials.thick, materials.translucent, materials.rough])
def test_a_material_spreads_a_surface_through_depth_and_keeps_its_brightness(material):
    scene = [Sheet(np.full((16, 16), 5.0), np.full((16, 16), 0.5))]
    volume = batches.voxelize(material(scene, np.random.default_rng(0)), (16, 8, 8))
    np.testing.assert_allclose(volume.sum(0), 0.5, rtol=1e-5)
    assert volume[5].mean() < 0.45


def test_a_stepped_surface_fills_whole_voxels():
    scene = scenes.ground(Patch(16, 16, np.random.default_rng(0)))
    assert ((batches.voxelize(materials.stepped(scene), (16, 16, 16)) > 0).sum(0) == 1).all()


def test_residual_phase_errors_are_small_and_do_not_move_the_scene():
    rng, frequency = np.random.default_rng(0), torch.arange(16) - 8
    inside = instruments.disk(frequency, 8.001)
    time, y, x = (axis[:, inside].flatten() for axis in torch.meshgrid(*[frequency.float()] * 3, indexing="ij"))
    plane = torch.stack([time, y, x, torch.ones_like(x)], 1)
    for _ in range(5):
        phase = instruments.residual_phase(4, 16, frequency, (32, 32, 32), rng).mean(0)[:, inside].flatten()
        assert 0.01 < phase.std() < 2**0.5 * instruments.LARGEST_PHASE_ERROR
        assert torch.linalg.lstsq(plane, phase[:, None]).solution.abs().max() < 1e-4


@pytest.mark.parametrize("record", [batches.record_batch, frame_batches.record_frames])
def test_the_data_are_as_bright_as_the_truth_under_all_conditions(record, monkeypatch):
    monkeypatch.setattr(batches, "ON_GRID", 0.5)
    rng, ratios = np.random.default_rng(0), []
    for _ in range(20):
        problem, truth = record(scenes.ground, rng)
        ratios.append(problem.average.sum() / (truth + problem.noise).sum())
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_winograds_convolution_matches_the_plain_one_in_value_and_gradient():
    generator = torch.Generator().manual_seed(0)
    x, plain = torch.randn(2, 8, 6, 12, 3, generator=generator, requires_grad=True), unet._Convolution(3, 5, 3)
    outputs = plain(x), winograd.convolve(x, plain.kernel)
    weights = torch.randn(outputs[0].shape, generator=generator)
    expected, found = ([output, *torch.autograd.grad(output, (x, plain.kernel), weights)] for output in outputs)
    for one, other in zip(expected, found, strict=True):
        assert torch.dist(one, other) < 1e-4 * one.norm()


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
    assert seen[3:] == [
        ("guided", 3),
        ("guided", 4),
        *((name, step) for name in ("denoiser", "guided-2d") for step in range(1, 5)),
    ]
    assert list(tmp_path.iterdir()) == [output]
    recording = clamp.sample("train", size=32, looks=1)
    for prior, frames in (("guided", None), ("denoiser", None), ("guided", 1)):
        mine, shipped = (
            clamp.reconstruct(recording.frames[:, :frames], axes="ltyx", prior=prior, iterations=1, weights=w)
            for w in (str(output), None)
        )
        assert not np.allclose(mine.volume, shipped.volume)


def test_fine_tuning_starts_from_the_shipped_weights(tmp_path):
    trimesh.creation.box().export(tmp_path / "Box.STL", "stl")
    train.train(tmp_path / "w.safetensors", ["guided"], steps=6, meshes=tmp_path)
    tuned, shipped = (
        weight_files.load_network("guided", path).mix.kernel for path in (tmp_path / "w.safetensors", None)
    )
    assert 0 < torch.dist(tuned, shipped) < 0.01 * shipped.norm()


def test_training_goes_on_from_a_file_and_records_it(tmp_path):
    first, second = tmp_path / "first.safetensors", tmp_path / "second.safetensors"
    train.train(first, ["guided-2d"], steps=1)
    train.train(second, ["guided-2d"], steps=2, seed=1, start=first)
    before, after = (weight_files.load_network("guided-2d", path).mix.kernel for path in (first, second))
    assert torch.dist(before, after) < 0.01 * before.norm()
    notes = weight_files.read_tensors(second)[1]
    assert notes["guided-2d"].endswith("--seed 1 --start first.safetensors --steps 2")
    assert hashlib.sha256(first.read_bytes()).hexdigest() in notes["guided-2d_start"]
    assert notes["guided-2d_start"].endswith("--network guided-2d --seed 0 --steps 1")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("w.pt", {}, "safetensors"),
        ("missing/w.safetensors", {}, "does not exist"),
        ("w.safetensors", {"networks": ["other"]}, "no network named"),
        ("w.safetensors", {"start": weight_files.SHIPPED / "guided.safetensors"}, "no denoiser network to start from"),
    ],
)
def test_bad_requests_are_refused_before_the_work(tmp_path, name, options, cause):
    with pytest.raises(clamp.InputError, match=cause):
        train.train(tmp_path / name, **options)
