import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import napari_clamp as clamp
from napari_clamp.analysis import align, psnr
from napari_clamp.errors import ClampError, InputError, InterruptedRunError
from napari_clamp.pipeline.auto_tune import auto_tune
from napari_clamp.pipeline.hold_out import DARK_LOOKS, SHARED_SPECKLE, HoldOut
from napari_clamp.pipeline.measurement import measure
from napari_clamp.pipeline.reconstruction import Reconstruction

QUICK = clamp.Settings(prior="tv", probes=1, iterations=2)


def measured(**options):
    recording = clamp.sample("train", **{"size": 32, "looks": 4} | options)
    return measure(recording, clamp.Settings()), recording.truth


@pytest.fixture(scope="module")
def train():
    return measured()


@pytest.mark.parametrize("looks", [4, 1])
def test_what_is_held_out_moves_the_score_and_not_the_volume(train, looks):
    measurement = replace(train[0], samples=train[0].samples[:looks])
    samples, seen = measurement.samples.copy(), HoldOut(measurement, 1).seen
    samples[-1] *= np.where(seen.aperture, 1, 3j) if looks == 1 else 3 * np.linspace(-1, 1, samples.shape[-1])
    first, second = (
        clamp.reconstruct(one, hold_out=1, iterations=0, confidence=True)
        for one in (measurement, replace(measurement, samples=samples))
    )
    np.testing.assert_array_equal(first.volume, second.volume)
    np.testing.assert_array_equal(first.confidence_map, second.confidence_map)
    assert 0 < second.held_out_score != first.held_out_score > 0


def test_a_score_against_noise_alone_is_called_meaningless(train):
    samples = train[0].samples.copy()
    samples[-1] = 0
    assert HoldOut(replace(train[0], samples=samples), 1).notes == [DARK_LOOKS]
    assert DARK_LOOKS not in HoldOut(replace(train[0], samples=samples), 2).notes


def test_holding_out_in_mid_run_forgets_the_looks_that_were_seen(train):
    run, held = Reconstruction(train[0], QUICK), QUICK.replace(hold_out=2)
    run.run()
    assert run.result().held_out_score is None
    run.retune(held)
    run.run()
    fresh = clamp.reconstruct(train[0], held)
    np.testing.assert_array_equal(run.volume(), fresh.volume)
    assert run.result().held_out_score == fresh.held_out_score


def test_the_truth_scores_best_at_any_scale_and_nothing_scores_zero(train):
    measurement, truth = train
    held, average = HoldOut(measurement, 2), clamp.reconstruct(measurement, method="speckle-average", hold_out=2)
    truth = align(truth, average.volume)
    speckled = truth * np.random.default_rng(0).exponential(size=truth.shape).astype(np.float32)
    for worse in (gaussian_filter(truth, 1), np.roll(truth, 1, 0), speckled, average.volume):
        assert held.score(worse) < held.score(truth) < 1
    assert held.score(1e-25 * truth) == pytest.approx(held.score(1e25 * truth), rel=1e-5)
    assert held.score(0 * truth) == 0


def test_one_looks_own_speckle_earns_nothing_and_the_default_prior_works_on_the_rest():
    measurement, truth = measured(size=48, looks=1)
    guided, overfitted, average = (
        clamp.reconstruct(measurement, hold_out=1, **changes)
        for changes in ({}, {"prior": "none", "probes": 2}, {"method": "speckle-average"})
    )
    assert psnr(align(guided.volume, truth), truth) > psnr(align(average.volume, truth), truth) + 1.5
    assert guided.held_out_score > max(overfitted.held_out_score, average.held_out_score)


def test_looks_that_share_speckle_bring_a_warning(train):
    assert HoldOut(measured(correlation=0.9)[0], 1).notes == [SHARED_SPECKLE]
    assert HoldOut(train[0], 1).notes == []


def test_a_look_must_be_left(train):
    with pytest.raises(InputError, match=r"has 4 looks in use, so holding out 4 leaves none.*hold_out"):
        clamp.reconstruct(train[0], hold_out=4)


def test_the_search_climbs_to_a_distant_peak_past_a_run_that_diverges(train, monkeypatch):
    def hill(run):
        if run.settings.strength < 0.005:
            raise ClampError("The iteration diverged.")
        return -abs(math.log(run.settings.strength / 4)) - abs(math.log(run.settings.sigma2 / 0.002))

    monkeypatch.setattr(Reconstruction, "held_out_score", hill)
    *_, search = auto_tune(train[0], QUICK.replace(iterations=0, strength=0.02))
    assert search.trials[0].tuning == {"strength": 0.02, "sigma2": QUICK.resolved().sigma2}
    assert search.changes() == pytest.approx({"strength": 4, "sigma2": 0.002, "hold_out": 0}, rel=0.3)
    assert any(math.isnan(trial.held_out_score) for trial in search.trials)
    assert sum(len(search.curve(name)) for name in search.names) == search.expected + 1


def test_retuning_the_guided_prior_scores_as_a_fresh_run_does(train):
    searches = auto_tune(train[0], clamp.Settings(q=1.0))
    tuning, score = next(search for search in searches if len(search.trials) == 2).trials[1]
    assert clamp.reconstruct(train[0], q=1.0, hold_out=1, **tuning).held_out_score == pytest.approx(score, abs=3e-4)


def test_the_search_stops_when_asked(train):
    searches = []
    with pytest.raises(InterruptedRunError):
        searches.extend(auto_tune(train[0], QUICK, should_stop=lambda: bool(searches and searches[-1].trials)))
    assert len(searches[-1].trials) == 1
