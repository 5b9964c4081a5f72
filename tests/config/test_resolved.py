import json
import pickle

import h5py
import numpy as np
import pytest

import napari_clamp as clamp
from napari_clamp import Settings
from napari_clamp.cli import main
from napari_clamp.config.defaults import TUNINGS
from napari_clamp.pipeline.compare.variants import variant_settings

TV = TUNINGS["clamp"]["tv"]


@pytest.fixture(scope="module")
def train():
    return clamp.sample("train", size=32, frames=8, looks=3, light="bright")


@pytest.fixture(scope="module")
def guided(train):
    return clamp.reconstruct(train, iterations=2)


def saved(result, path, release):
    clamp.save(result, path)
    if release == "first":
        with h5py.File(path, "r+") as file:
            del file.attrs["defaulted"]
            file.attrs["origin"] = json.dumps(
                {k: v for k, v in json.loads(file.attrs["origin"]).items() if k != "sample"}
            )
    return path


@pytest.mark.parametrize("kept", ["in memory", "pickled", "this release", "first"])
def test_a_results_settings_with_another_prior_run_as_fresh_ones_do(train, guided, tmp_path, kept):
    settings = pickle.loads(pickle.dumps(guided.settings)) if kept == "pickled" else guided.settings
    if kept in ("this release", "first"):
        settings = clamp.load_result(saved(guided, tmp_path / "r.clamp", kept)).settings
    again = clamp.reconstruct(train, settings, prior="tv")
    assert (again.settings.strength, again.settings.iterations) == (TV.strength, 2)
    assert np.array_equal(again.volume, clamp.reconstruct(train, prior="tv", iterations=2).volume)


def test_every_front_end_follows_the_one_rule(train, tmp_path):
    np.save(tmp_path / "scan.npy", train.frames)
    first = clamp.reconstruct(tmp_path / "scan.npy", strength=2, iterations=1, rho=0.4)
    clamp.save(first, tmp_path / "r.clamp")
    assert main(["reconstruct", str(tmp_path / "r.clamp"), "--prior", "tv", "-o", str(tmp_path / "tv.clamp")]) == 0
    expected = Settings(prior="tv", iterations=1, rho=0.4).resolved()
    assert clamp.load_result(tmp_path / "tv.clamp").settings == expected
    assert first.settings.replace(prior="tv") == expected
    assert variant_settings("tv", 2, first.settings).resolved() == expected


@pytest.mark.parametrize("release", ["this release", "first"])
def test_the_data_decides_afresh_what_it_had_decided(train, guided, tmp_path, release):
    lent = clamp.load_settings(saved(guided, tmp_path / "volume.clamp", release))
    flat = clamp.reconstruct(train.frames[:, :4], lent, axes="ltyx")
    assert (flat.settings.prior, flat.settings.strength) == ("tv", TV.strength)
    lent_back = clamp.load_settings(saved(flat, tmp_path / "flat.clamp", release))
    assert clamp.reconstruct(train.frames, lent_back).settings.strength == TUNINGS["clamp"]["guided"].strength


def test_what_the_user_chose_stays():
    tv = Settings(prior="tv", sigma2=0.02, strength=0.05, iterations=7).resolved()
    assert tv.replace(prior="l21") == Settings(prior="l21", sigma2=0.02, iterations=7).resolved()
    assert tv.replace(prior="l21", strength=0.5).strength == 0.5
    assert tv.replace(q=1).strength == 0.05 and tv.replace(prior="tv").strength == 0.05
    assert tv.replace(method="speckle-average").replace(method="clamp").sigma2 == 0.02
    assert Settings(prior="guided").resolved().replace(method="clamp-paper").prior == "denoiser"
    assert Settings(strength=0.05).replace(prior="tv").strength == 0.05  # it was chosen for no prior yet


def test_the_aperture_switch_brings_the_denoisers_other_defaults():
    assert (
        Settings(prior="denoiser").resolved().replace(aperture=False)
        == Settings(prior="denoiser", aperture=False).resolved()
    )


def test_a_stored_default_outlives_a_change_of_defaults(guided, tmp_path, monkeypatch):
    path = saved(guided, tmp_path / "r.clamp", "this release")
    monkeypatch.setitem(TUNINGS["clamp"], "guided", TUNINGS["clamp"]["guided"]._replace(sigma2=0.5))
    assert clamp.load_settings(path).replace(q=1).resolved().sigma2 == guided.settings.sigma2 != 0.5


def test_resolved_settings_equal_the_same_values_given_plainly(guided):
    plain = Settings(**dict(guided.settings))
    assert isinstance(guided.settings, Settings)
    assert plain == guided.settings and hash(plain) == hash(guided.settings)


@pytest.mark.parametrize(("release", "options"), [("this release", {"looks": 2, "seed": 3}), ("first", {})])
def test_a_sample_runs_again_at_its_own_size(tmp_path, release, options):
    result = clamp.reconstruct(clamp.sample("train", size=32, **options), method="speckle-average")
    assert main(["reconstruct", str(saved(result, tmp_path / "r.clamp", release)), "-o", str(tmp_path / "r.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "r.npy"), result.volume)
