import itertools
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter, maximum_filter

import napari_clamp as clamp
from napari_clamp.analysis import align, psnr
from napari_clamp.errors import InterruptedRunError
from napari_clamp.pipeline import workspace
from napari_clamp.pipeline.measurement import measure
from napari_clamp.pipeline.reconstruction import Reconstruction
from napari_clamp.resources import devices
from napari_clamp.simulation.challenges import challenge
from napari_clamp.solver import likelihood

PUPIL = (0.25, 0.25, 0.25)


@pytest.fixture(scope="module")
def dome():
    return challenge("dome", size=32)


@pytest.fixture(scope="module")
def measurement(dome):
    return measure(dome, clamp.Settings(pupil=PUPIL))


@pytest.fixture(scope="module")
def gain(dome, measurement):
    def quality(volume):
        return psnr(align(volume, dome.truth), dome.truth)

    baseline = quality(clamp.reconstruct(measurement, method="speckle-average").volume)
    return lambda volume: quality(volume) - baseline


def finished(measurement, **options):
    run = Reconstruction(measurement, clamp.Settings(**options))
    run.run()
    return run


def test_importing_the_package_loads_neither_torch_nor_qt():
    code = (
        "import sys, napari_clamp as c; [getattr(c, n) for n in c.__all__]; print({'torch', 'qtpy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(("prior", "least"), [("guided", 5), ("denoiser", 2.5), ("tv", 1), ("l21", 0)])
def test_each_prior_beats_the_speckle_average(measurement, gain, prior, least):
    assert gain(clamp.reconstruct(measurement, prior=prior).volume) > least


def test_the_default_stops_by_itself_and_leaves_empty_space_empty(dome, measurement):
    result = clamp.reconstruct(measurement)
    assert len(result.history) < 12
    assert result.history[-1].convergence_error <= result.settings.tolerance
    volume = align(result.volume, dome.truth)
    assert volume[maximum_filter(dome.truth, 3, mode="wrap") == 0].sum() < 0.005 * volume.sum()
    assert not any("outside" in note or "does not fit" in note for note in result.notes)


def test_the_default_converges_tightly_and_stays_near_its_best(measurement, gain):
    gains = []
    result = clamp.reconstruct(measurement, tolerance=1e-3, on_progress=lambda run: gains.append(gain(run.volume())))
    assert result.history[-1].convergence_error <= 1e-3
    assert len(result.history) < 100
    assert gains[-1] > max(gains) - 0.3
    assert gains[-1] > gains[0]


def test_the_same_seed_gives_the_same_volume(measurement):
    first, again, other = (clamp.reconstruct(measurement, seed=seed, iterations=2).volume for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("factor", [1e-9, 3.7, 1e12])
@pytest.mark.parametrize(("prior", "within"), [("tv", 1e-3), ("guided", 0.02)])  # the networks may round to bfloat16
def test_scaling_the_input_only_scales_the_result(dome, factor, prior, within):
    plain, scaled = (
        clamp.reconstruct(dome.frames * times, pupil=PUPIL, prior=prior, iterations=2).volume for times in (1.0, factor)
    )
    assert np.linalg.norm(scaled.astype(float) / factor**2 - plain) < within * np.linalg.norm(plain)


def test_a_scale_beyond_float32_is_stated_and_not_overflowed(dome):
    result = clamp.reconstruct(dome.frames * 1e25, pupil=PUPIL, prior="tv", iterations=1)
    assert 0.1 < result.volume.max() < 10
    assert any("float32" in note for note in result.notes)


@pytest.mark.parametrize(("q", "side"), [(1, 16), (1.25, 20), (1.5, 24), (1.7, 30)])
@pytest.mark.parametrize("method", ["clamp", "clamp-paper", "speckle-average"])
def test_every_method_runs_at_any_q_and_finds_the_scene(dome, measurement, method, q, side):
    volume = clamp.reconstruct(measurement, method=method, q=q, iterations=2).volume
    assert volume.shape == (round(16 * q), side, side)
    assert np.corrcoef(align(volume, dome.truth).ravel(), dome.truth.ravel())[0, 1] > 0.5


@pytest.mark.parametrize("when", [2, None])
@pytest.mark.parametrize(
    ("prior", "change"),
    [
        ("guided", {"sigma2": 0.1}),
        ("guided", {"sigma2": 1e-5, "rho": 0.7}),
        ("tv", {"sigma2": 0.01, "strength": 0.02}),
    ],
)
def test_retuning_ends_where_a_fresh_run_does(measurement, gain, prior, change, when):
    settings = clamp.Settings(prior=prior, tolerance=1e-3, iterations=100)
    run = finished(measurement, **{**dict(settings), "iterations": when or 100})
    before, rows = run.volume(), len(run.history)
    run.retune(settings.replace(**change))
    assert not run.finished
    assert run.step()._asdict().items() >= {"iteration": rows + 1, **change}.items()
    assert not np.array_equal(run.volume(), before)
    run.run()
    assert gain(run.volume()) == pytest.approx(gain(clamp.reconstruct(measurement, settings, **change).volume), abs=0.3)


@pytest.mark.parametrize("change", [{"sigma2": 1e-6}, {"sigma2": 100}])
def test_retuning_agrees_with_a_fresh_run_at_the_default_tolerance_too(measurement, gain, change):
    run = finished(measurement)
    run.retune(clamp.Settings(**change))
    run.run()
    assert gain(run.volume()) == pytest.approx(gain(finished(measurement, **change).volume()), abs=0.3)


def test_sigma2_changes_the_guided_result_in_every_decade_and_none_spoils_it():
    def gain(volume):
        return psnr(align(volume, train.truth), train.truth)

    train = clamp.sample("train", size=48, frames=16)
    run, volumes = finished(measure(train, clamp.Settings(pupil=PUPIL))), []
    default = gain(run.volume())
    for sigma2 in 10.0 ** np.arange(-6, 3):
        run.retune(clamp.Settings(sigma2=sigma2))
        volumes.append(run.volume())
    assert all(np.linalg.norm(a - b) > 0.015 * np.linalg.norm(a) for a, b in itertools.pairwise(volumes))
    gains = [gain(volume) for volume in volumes]
    assert default > max(gains) - 0.2 and min(gains[1:-2]) > default - 2


def test_what_a_prior_does_not_use_changes_nothing_and_is_noted(measurement):
    plain, given = (finished(measurement, iterations=2, **more) for more in ({}, {"strength": 1000, "rho": 0.1}))
    assert np.array_equal(plain.volume(), given.volume())
    assert [note.split()[6] for note in given.notes if note not in plain.notes] == ["rho,", "strength,"]


def test_agents_that_agree_but_still_drift_have_not_converged(measurement):
    run = finished(measurement, prior="none", iterations=3)  # the prior repeats the data agent's output
    before, row = run.volume(), run.step()
    assert row.convergence_error == pytest.approx(
        np.linalg.norm(run.volume() - before) / np.linalg.norm(before) / 2, 0.1
    )


def test_changing_q_restarts_from_the_estimate_at_the_same_brightness(measurement):
    run = finished(measurement)
    run.retune(clamp.Settings(q=1.5))
    fresh = finished(measurement, q=1.5).volume()
    assert run.volume().sum() == pytest.approx(fresh.sum(), rel=0.1)
    assert np.corrcoef(run.volume().ravel(), fresh.ravel())[0, 1] > 0.8


def test_changing_the_threshold_does_not_restart_a_finished_run(measurement):
    run = finished(measurement)
    lit = np.isfinite(run.result().depth_map).sum()
    run.retune(clamp.Settings(threshold=0.9))
    assert run.finished
    assert np.isfinite(run.result().depth_map).sum() < lit


@pytest.mark.parametrize("method", ["clamp", "clamp-paper"])
def test_an_interrupted_step_leaves_the_last_whole_one(measurement, method):
    stop = []
    run = Reconstruction(measurement, clamp.Settings(method=method), should_stop=lambda: bool(stop))
    run.step()
    before = run.volume()
    stop.append(True)
    with pytest.raises(InterruptedRunError):
        run.step()
    assert np.array_equal(run.result().volume, before)
    stop.clear()
    assert run.step().iteration == 2


@pytest.mark.parametrize("method", ["clamp", "clamp-paper"])
def test_a_users_function_is_a_prior(measurement, method):
    def run(prior):
        return clamp.reconstruct(
            measurement, method=method, prior=prior, sigma2=0.01, iterations=3, probes=2, tolerance=0
        )

    plain, result = run("none").volume, run(lambda w: gaussian_filter(w, 1))
    assert np.array_equal(run(lambda w: np.maximum(w, 0)).volume, plain)
    assert np.diff(result.volume).std() < 0.8 * np.diff(plain).std()
    with pytest.raises(clamp.InputError, match="written in Python"):
        clamp.reconstruct(measurement, result.settings)


@pytest.mark.parametrize("looks", [1, 9])
def test_noise_alone_gives_an_empty_volume(looks):
    result = clamp.reconstruct(np.random.default_rng(0).normal(100, 3, (looks, 16, 32, 32)), pupil=PUPIL)
    assert not result.volume.any()
    assert np.isnan(result.depth_map).all()
    assert any("stands out" in note for note in result.notes)


def test_without_the_gate_noise_alone_reaches_the_solver():
    settings = clamp.Settings(pupil=PUPIL, prior="none", iterations=2)
    noise = measure(clamp.Recording(np.random.default_rng(0).normal(100, 3, (2, 16, 32, 32))), settings)
    gated, ungated = Reconstruction(noise, settings), Reconstruction(noise, settings, gate_noise=False)
    gated.run()
    ungated.run()
    assert not gated.volume().any() and not gated.history
    assert ungated.volume().any() and len(ungated.history) == 2
    assert not any("stands out" in note for note in ungated.notes)


def test_a_faint_scene_is_not_taken_for_noise():
    assert clamp.reconstruct(challenge("dome", size=32, snr=-10), pupil=PUPIL).volume.any()


def test_a_few_frames_fall_back_to_tv_and_say_so(dome):
    result = clamp.reconstruct(dome.frames[:, :4], axes="ltyx", pupil=PUPIL, iterations=2)
    assert result.volume.shape == (8, 32, 32)
    assert result.settings.prior == "tv"
    assert any("only 4 frames" in note for note in result.notes)


def test_input_unlike_the_training_set_is_flagged(measurement):
    assert any("q is 3" in note and "tv" in note for note in Reconstruction(measurement, clamp.Settings(q=3)).notes)
    rng = np.random.default_rng(0)
    fog = (rng.normal(size=(*measurement.samples.shape, 2)) @ [1, 1j] * measurement.aperture).astype(np.complex64)
    notes = clamp.reconstruct(replace(measurement, samples=fog, noise_variance=1e-3)).notes
    assert any("classical prior" in note for note in notes)


def test_a_result_that_does_not_fit_the_data_is_flagged(measurement):
    result = clamp.reconstruct(measurement, prior=lambda w: np.roll(w, 5, 0), iterations=1)
    assert any("does not fit" in note for note in result.notes)


def test_a_result_that_is_only_dim_is_called_dim(measurement):
    fitting = clamp.reconstruct(measurement)
    run = Reconstruction(measurement, clamp.Settings())
    shape = fitting.volume / (run.scale * run.shape[0])
    dim = clamp.reconstruct(measurement, prior=lambda w: 0.4 * shape, iterations=1)
    assert dim.misfit == pytest.approx(fitting.misfit, abs=0.01)
    assert not any("reflectivity low" in note for note in fitting.notes)
    assert [int(share) for note in dim.notes for share in re.findall(r"low: here, about (\d+)%", note)] == [
        pytest.approx(40, abs=5)
    ]


def test_confidence_is_higher_in_better_light():
    dark, light = (
        np.nanmean(clamp.reconstruct(challenge("dome", size=32, snr=snr), pupil=PUPIL, confidence=True).confidence_map)
        for snr in (-8, 20)
    )
    assert 0 < dark < light <= 1


def test_recomputing_the_back_projections_gives_what_keeping_them_does(measurement, monkeypatch):
    kept = clamp.reconstruct(measurement, prior="tv", iterations=3).volume
    monkeypatch.setattr(likelihood, "KEPT_BYTES", 0)
    recomputed = clamp.reconstruct(measurement, prior="tv", iterations=3).volume
    assert np.linalg.norm(recomputed - kept) < 1e-3 * np.linalg.norm(kept)


def run_out_of_memory(monkeypatch, whenever):
    refine = likelihood.ProbedLikelihood._refine

    def short_of_memory(self, samples, *rest):
        if whenever(len(samples)):
            raise torch.OutOfMemoryError("CUDA out of memory")
        return refine(self, samples, *rest)

    monkeypatch.setattr(likelihood.ProbedLikelihood, "_refine", short_of_memory)


def test_out_of_memory_is_met_with_fewer_looks_at_once(measurement, monkeypatch):
    expected = clamp.reconstruct(measurement, prior="tv", iterations=2).volume
    tried = []
    run_out_of_memory(monkeypatch, lambda looks: tried.append(looks) or looks > 1)
    found = clamp.reconstruct(measurement, prior="tv", iterations=2).volume
    assert tried[0] > 1 == tried[-1]
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


def test_then_with_the_cpu_and_a_note(measurement, monkeypatch, gain):
    monkeypatch.setattr(devices, "choose_device", lambda _: devices.Device(torch.device("cpu"), "Small GPU"))
    run = Reconstruction(measurement, clamp.Settings())
    run_out_of_memory(monkeypatch, lambda _: run.device_name == "Small GPU" and len(run.history) == 2)
    run.run()
    assert run.device_name == "CPU"
    assert any("Small GPU ran out of memory" in note for note in run.notes)
    assert gain(run.volume()) > 5


def test_a_run_stopped_on_its_way_to_the_cpu_keeps_its_estimate(measurement, monkeypatch):
    monkeypatch.setattr(devices, "choose_device", lambda _: devices.Device(torch.device("cpu"), "Small GPU"))
    stop = []
    run = Reconstruction(measurement, clamp.Settings(prior="tv", probes=1), should_stop=lambda: bool(stop))
    run.step()
    before = run.volume()
    with monkeypatch.context() as patch, pytest.raises(InterruptedRunError):
        run_out_of_memory(patch, lambda looks: looks > 1 or not stop.append(True))
        run.step()
    assert np.array_equal(run.volume(), before)
    stop.clear()
    assert run.step().iteration == 2


def test_a_problem_too_large_for_the_device_is_posed_on_the_cpu(measurement, monkeypatch):
    expected = finished(measurement, prior="tv", iterations=1).volume()
    pose, calls = workspace.pose_problem, itertools.count()

    def full_at_first(*arguments):
        if next(calls) == 0:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return pose(*arguments)

    monkeypatch.setattr(devices, "choose_device", lambda _: devices.Device(torch.device("cpu"), "Small GPU"))
    monkeypatch.setattr(workspace, "pose_problem", full_at_first)
    run = finished(measurement, prior="tv", iterations=1)
    assert run.device_name == "CPU" and any("Small GPU ran out of memory" in note for note in run.notes)
    assert np.array_equal(run.volume(), expected)


def test_and_then_with_a_plain_message(measurement, monkeypatch):
    calls = itertools.count()
    run_out_of_memory(monkeypatch, lambda _: next(calls) < 100)
    with pytest.raises(clamp.ClampError, match=r"Out of memory.*lower q"):
        clamp.reconstruct(measurement, device="cpu")
