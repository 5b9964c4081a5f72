import numpy as np
import pytest
import tifffile

import napari_clamp as clamp
from napari_clamp.cli import main

PUPIL = (0.25, 0.25, 0.2)
Y, X = np.indices((64, 64)) / 64
BEAM = np.exp(-0.8 * ((Y - 0.4) ** 2 + (X - 0.65) ** 2))  # in amplitude
DROOP = (1 - 0.6 * np.linspace(-1, 1, 16) ** 2)[:, None, None]


def record(lab, kind="filling", **options):
    return lab.record(kind, **{"pupil": PUPIL, "snr": 30, "strength": 0.05} | options)


def error(lab, frames, clean, **settings):
    """The share of the samples' power that differs from the clean recording's, whatever their scale."""
    found = lab.measure(frames, pupil=PUPIL, center_depth=False, **settings).samples
    expected = lab.measure(clean, pupil=PUPIL, center_depth=False).samples
    return 1 - abs(np.vdot(found, expected)) ** 2 / (np.vdot(found, found) * np.vdot(expected, expected)).real


def test_the_reference_beams_profile_is_evened_out(lab):
    frames, clean = record(lab, beam=BEAM).holograms, record(lab).holograms
    assert error(lab, frames, clean, correct_beam=False) > 0.01
    assert error(lab, frames, clean) < 0.001
    assert lab.measure(frames).setup.corrections == ("correct_beam",)


def test_the_noise_in_a_dim_beams_corners_does_not_become_returns(lab):
    made = record(lab, "slope", beam=np.exp(-3 * ((Y - 0.45) ** 2 + (X - 0.55) ** 2)), snr=0, looks=6, frames=24)
    result = clamp.reconstruct(made.holograms, axes="ltyx")
    y, x = np.indices(result.depth_map.shape) / len(result.depth_map)
    assert np.isfinite(result.depth_map[(y - 0.5) ** 2 + (x - 0.45) ** 2 > 0.14]).mean() < 0.01
    assert any("as far as the noise allows" in note for note in result.notes)


def test_a_bright_object_is_not_taken_for_the_beam(lab):
    depth, spot = 5 + 0 * X, np.exp(-12 * ((Y - 0.5) ** 2 + (X - 0.5) ** 2))
    made = record(lab, (depth, spot), strength=0.25, looks=9)
    assert np.ptp(made.holograms.mean(axis=(0, 1))) > 20
    assert "correct_beam" not in lab.measure(made.holograms).setup.corrections


@pytest.mark.parametrize("shape", [(64, 64), (1, 64), (64, 1)], ids=["pixels", "columns", "rows"])
def test_uneven_gain_is_evened_out_and_an_uneven_offset_is_not_taken_for_it(lab, shape):
    clean, pattern = record(lab, looks=9).holograms, np.random.default_rng(1).normal(0, 0.1, shape)
    assert error(lab, clean * (1 + pattern), clean) < 0.5 * error(lab, clean * (1 + pattern), clean, correct_gain=False)
    assert "correct_gain" not in lab.measure(clean + 100 * pattern, pupil=PUPIL).setup.corrections


def test_the_lasers_power_is_evened_out(lab):
    clean = record(lab).holograms
    frames = clean * DROOP * np.random.default_rng(0).normal(1, 0.05, (4, 16, 1, 1))
    assert error(lab, frames, clean, correct_power=False) > 0.05
    assert error(lab, frames, clean) < 0.001
    assert lab.measure(frames).setup.corrections == ("correct_power",)


@pytest.mark.parametrize("kind", ["complex", "background removed"])
def test_power_is_evened_out_where_there_is_no_level_to_go_by(lab, kind):
    made = record(lab)
    clean = made.spectra if kind == "complex" else made.holograms - 100
    samples = lab.measure(clean * DROOP).samples
    power = np.mean(abs(samples) ** 2, axis=(0, 2, 3))
    assert power.max() / power.min() < 1.2


def test_the_beat_of_two_mirrors_is_not_taken_for_the_lasers_power(lab):
    spectra = record(lab, (3 + 0 * X, 1 + 0 * X)).spectra
    layered = spectra * (1 + 0.8 * np.exp(-2j * np.pi * 5 * np.arange(16) / 16))[:, None, None]
    assert lab.measure(layered).setup.corrections == ()


@pytest.mark.parametrize("looks", [1, 4])
def test_a_surface_at_zero_depth_survives_every_correction(lab, looks):
    rng, clean = np.random.default_rng(2), record(lab, "zero depth", looks=looks, strength=0.15).holograms
    frames = record(lab, "zero depth", looks=looks, strength=0.15, beam=BEAM).holograms
    frames = frames * DROOP * rng.normal(1, 0.02, (64, 64)) + rng.normal(0, 1, (64, 64))
    frames[..., rng.random((64, 64)) < 0.003] = 0
    assert error(lab, frames, clean) < 0.03


@pytest.fixture
def bench(lab, tmp_path):
    """One frame, whose pattern nothing but a dark and a flat can tell from the scene."""
    rng, clean = np.random.default_rng(3), record(lab, looks=1, frames=1).holograms
    gain, offset = rng.normal(1, 0.05, (64, 64)), rng.normal(30, 4, (64, 64))
    np.save(tmp_path / "dark.npy", offset + rng.normal(0, 0.1, (100, 64, 64)))
    tifffile.imwrite(tmp_path / "flat.tif", (70 * gain + offset).astype(np.float32))
    np.save(tmp_path / "scan.npy", (clean * gain + offset)[0, 0])
    return clean * gain + offset, clean


def test_a_dark_and_a_flat_take_out_what_one_frame_cannot_show(lab, bench, tmp_path):
    files = {"dark": str(tmp_path / "dark.npy"), "flat": str(tmp_path / "flat.tif")}
    assert error(lab, *bench) > 0.1
    assert error(lab, *bench, **files) < 0.002
    cropped = lab.measure(bench[0], pupil=PUPIL, crop=(0, 48, 16, 64), **files)
    expected = lab.measure(bench[1], pupil=PUPIL, crop=(0, 48, 16, 64))
    assert np.linalg.norm(cropped.samples - expected.samples) < 0.05 * np.linalg.norm(expected.samples)


def test_the_result_records_its_corrections_and_runs_again_from_anywhere(bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = ["--dark", "dark.npy", "--flat", "flat.tif", "--no-correct-beam", "--method", "speckle-average"]
    assert main(["reconstruct", "scan.npy", "-o", "r.clamp", *flags]) == 0
    result = clamp.load_result("r.clamp")
    assert result.setup.corrections == ("dark", "flat") and not result.settings.correct_beam
    assert main(["reconstruct", "scan.npy", "-o", "dark.npy", *flags]) == 2
    assert np.load("dark.npy").shape == (100, 64, 64)
    monkeypatch.chdir(tmp_path.parent)
    assert main(["reconstruct", str(tmp_path / "r.clamp"), "-o", str(tmp_path / "again.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "again.npy"), result.volume)


def test_a_dark_or_a_flat_that_cannot_be_right_is_refused(lab, bench, tmp_path):
    np.save(tmp_path / "small.npy", np.ones((32, 64)))
    dark = str(tmp_path / "dark.npy")
    for frames, files, cause in (
        (bench[0], {"dark": str(tmp_path / "small.npy")}, r"small.npy: holds float64 frames of 32 x 64"),
        (bench[0], {"flat": str(tmp_path / "absent.npy")}, "absent.npy: there is no such file"),
        (bench[0], {"dark": dark, "flat": dark}, "no brighter than the dark"),
        (bench[0] * 1j, {"dark": dark}, "the data is complex"),
    ):
        with pytest.raises(clamp.InputError, match=cause):
            lab.measure(frames, **files)
