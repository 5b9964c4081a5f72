"""Self-calibration, on holograms that are made apart from the product's simulator and then spoilt by known errors."""

from dataclasses import replace

import numpy as np
import pytest

import napari_clamp as clamp
from napari_clamp import files
from napari_clamp.calibration.report import rows
from napari_clamp.config.corrections import CORRECTIONS
from napari_clamp.errors import InterruptedRunError
from napari_clamp.message import Setting, settings_in
from napari_clamp.pipeline import calibration as step
from napari_clamp.pipeline.measurement import measure
from napari_clamp.pipeline.reconstruction import Reconstruction
from napari_clamp.simulation.challenges import challenge
from tests import lab

FRAMES = 32
Y, X = np.indices((64, 64)) / 64
HILLS = (FRAMES * (0.3 + 0.25 * X + 0.1 * np.sin(9 * Y) * np.cos(7 * X)), 1.0 * (np.hypot(Y - 0.5, X - 0.45) < 0.4))
SWEEP = np.linspace(-1, 1, FRAMES)
BEND = 1.2 * (SWEEP**2 - np.mean(SWEEP**2))


def recorded(kind=HILLS, looks=4, frames=FRAMES, **options):
    holograms = lab.record(kind, looks=looks, frames=frames, **options).holograms
    return lab.measured(holograms, pupil=(0.25, 0.25, 0.25), pupil_shape="ring" if "outline" in options else None)


@pytest.fixture(scope="module")
def clean():
    return recorded()


def places(measurement):
    v, u = ((np.arange(size) - size // 2) / (size / 2) for size in measurement.aperture.shape)
    return v[:, None], u


def lens(measurement):
    v, u = places(measurement)
    return 3 * (v**2 + u**2) + 2 * v * u + 1.5 * (u**3 - u)


def air(measurement, seed=0):
    (v, u), rng = places(measurement), np.random.default_rng(seed)
    waves = rng.normal(0, 3, (len(measurement.samples), 8, 3, 1, 1))
    return 0.5 * np.cos(waves[:, :, 0] * v + waves[:, :, 1] * u + waves[:, :, 2]).sum(axis=1)


def hops(measurement, seed=0):
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, measurement.samples.shape[:2])


def shaking(measurement):
    looks, frames = measurement.samples.shape[:2]
    return 1.5 * np.cos(np.pi * np.arange(2, 2 + looks)[:, None] * np.linspace(-1, 1, frames))


def spoilt(measurement, along=0, across=0):
    along = np.broadcast_to(along, measurement.samples.shape[:2])[..., None, None]
    across = np.broadcast_to(across, (len(measurement.samples), *measurement.aperture.shape))[:, None]
    return replace(measurement, samples=(measurement.samples * np.exp(1j * (along + across))).astype(np.complex64))


def moved(measurement, cells):
    t, y, x = np.indices(measurement.samples.shape[1:]) / np.reshape(measurement.samples.shape[1:], (3, 1, 1, 1))
    ramps = np.exp(-2j * np.pi * np.tensordot(cells, np.array([t, y, x]), 1))
    return replace(measurement, samples=(measurement.samples * ramps).astype(np.complex64))


def bent(bend=BEND, looks=4, depths=HILLS[:1], ranges=2):
    """Pupil data from a chirp with this bend, and a reference arm that is some `ranges` short."""
    rng, steps, field = np.random.default_rng(0), (np.arange(FRAMES) + bend)[:, None, None], 0
    for depth in depths:
        speckle = rng.normal(size=(looks, 1, 64, 64, 2)) @ [1, 1j] * HILLS[1]
        field = field + speckle * np.exp(-2j * np.pi * steps * (depth / FRAMES + ranges))
    spectra = np.fft.fftshift(np.fft.fft2(field), (2, 3))
    pupils = (spectra + rng.normal(0, 5, (*spectra.shape, 2)) @ [1, 1j])[..., 16:48, 16:48]
    return lab.measured(pupils.astype(np.complex64), pupil=(0, 0, 0.5), noise_variance=50, plane="pupil")


def calibrated(measurement, **settings):
    return step.calibrated(measurement, clamp.Settings(**settings))


def having(status, measurement):
    return {name for name, its in measurement.calibration.findings if its == status}


def sizes(measurement):
    return {row.name: row.size for row in rows(measurement.calibration, q=2)}


def strehl(mended, clean):
    """How much of the true field is back, wherever it lies, so long as every look has it in one place."""
    products = mended.samples * clean.samples.conj()
    sizes = np.array(products.shape[1:])
    coarse = abs(np.fft.fftn(products, 2 * sizes, (1, 2, 3))).sum(axis=0)
    fine = products
    for size, peak in zip(sizes, np.unravel_index(coarse.argmax(), coarse.shape), strict=True):
        cells = peak / 2 + np.linspace(-0.5, 0.5, 21)
        fine = np.tensordot(fine, np.exp(-2j * np.pi * np.outer(np.arange(size), cells) / size), (1, 0))
    return float(abs(fine).sum(axis=0).max() / abs(products).sum()) ** 2


def sharpness(measurement):
    settings = clamp.Settings(method="speckle-average", calibrate="off")
    return np.square(Reconstruction(measurement, settings).speckle_average()).sum()


@pytest.mark.parametrize("looks", [1, 3])
@pytest.mark.parametrize("scene", ["dome", "points", "netting", "sheets", "glints", "frame-filling", "empty"])
def test_a_clean_recording_is_left_as_it_is(scene, looks):
    measurement = measure(challenge(scene, size=48, looks=looks), clamp.Settings(pupil=(0.25, 0.25, 0.25)))
    mended = calibrated(measurement)
    assert mended.samples is measurement.samples
    assert mended.notes == measurement.notes


def test_looks_with_the_same_speckle_do_not_pass_it_off_as_an_aberration(clean):
    assert having("applied", calibrated(replace(clean, samples=clean.samples[[0] * 9]))) == set()


def test_a_smooth_object_is_not_focused_to_a_point():
    beam = np.exp(-((Y - 0.5) ** 2 + (X - 0.5) ** 2) / 0.05 + 60j * (X - 0.5) ** 2)
    mended = calibrated(lab.measured(beam[None, None].astype(np.complex64), plane="image", pupil_shape="whole"))
    assert having("untestable", mended) == set(CORRECTIONS)


def test_smooth_layers_are_not_merged():
    frames = np.arange(16)[:, None, None] / 16
    field = HILLS[1] * sum(size * np.exp(-2j * np.pi * frames * depth) for size, depth in ((1, 4.8), (0.7, 6.4)))
    window = lab.measured(field[None].astype(np.complex64), plane="image", pupil=(0, 0, 0.25), noise_variance=1e-3)
    mended = calibrated(window)
    assert mended.samples is window.samples
    assert "pistons" in having("untestable", mended)
    assert having("applied", calibrated(spoilt(window, hops(window)))) == {"pistons"}


def test_a_look_with_the_shutter_closed_does_not_move_the_others():
    holograms = lab.record(HILLS, looks=4).holograms
    holograms[1] = np.random.default_rng(0).normal(100, 2, holograms[1].shape)
    clean = lab.measured(holograms)
    assert having("applied", calibrated(clean)) == set()
    cells = np.array([[1.5, 0, 2], [0, 0, 0], [-1, 1.5, 0], [-0.5, -1.5, -2]])
    assert calibrated(moved(clean, cells)).calibration.drift == pytest.approx(cells, abs=0.15)


def test_the_copies_of_a_scene_with_every_other_frame_left_out_are_not_drift():
    holograms = lab.record((FRAMES * (0.3 + 0.15 * X), HILLS[1]), looks=6, frames=FRAMES).holograms
    clean = lab.measured(holograms, pupil=(0.25, 0.25, 0.25), skip_frames=tuple(range(1, FRAMES, 2)))
    cells = np.outer(np.linspace(-2, 2, 6), [1, 0, 0])
    assert having("applied", calibrated(clean)) == set()
    assert calibrated(moved(clean, cells)).calibration.drift == pytest.approx(cells, abs=0.2)


def test_one_frame_missing_from_a_short_chirp_does_not_become_pistons(tmp_path):
    np.savetxt(path := tmp_path / "chirp.txt", 1.9e14 + 1e9 * np.arange(16))
    clean = lab.measured(lab.record(shape=(40, 40), looks=3).holograms, skip_frames=(8,))
    assert calibrated(clean, frequencies=str(path)).notes == clean.notes


def test_vibration_is_measured_and_removed(clean):
    faulty = spoilt(clean, shaking(clean))
    mended = calibrated(faulty)
    assert strehl(faulty, clean) < 0.5 < 0.99 < strehl(mended, clean)
    assert having("applied", mended) == {"pistons"}
    assert sizes(mended)["pistons"] == pytest.approx(shaking(clean).std(axis=1).mean(), rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"looks": 1},
        {"frames": 11, "kind": (0 * X + 4.3, HILLS[1]), "looks": 1},
        {"kind": (FRAMES * X, np.ones_like(X))},
        {"kind": "points"},
        {"snr": -3},
    ],
    ids=["one look", "a flat panel in few frames", "every depth and pixel", "a few points", "dim light"],
)
def test_random_pistons_are_removed(options):
    clean = recorded(**{"looks": 2} | options)
    mended = calibrated(spoilt(clean, hops(clean)))
    assert strehl(mended, clean) > 0.96
    assert having("applied", mended) == {"pistons"}
    assert any("only differences in depth" in note for note in mended.notes)


def test_jumps_of_under_a_radian_leave_the_depth_known():
    clean = recorded((0 * X + 4.3, HILLS[1]), looks=1, frames=11)
    jumps = np.array([0.9, -1.0, 0.2, 1.1, -1.2, 0.4, -0.9, 1.0, -0.3, -0.8, 0.7])
    mended = calibrated(spoilt(clean, jumps), center_depth=False)
    assert mended.calibration.pistons[0] == pytest.approx(jumps, abs=0.3)
    assert not any("only differences" in note for note in mended.notes)


def test_pistons_are_followed_across_frames_that_are_left_out():
    holograms = lab.record(HILLS, looks=2, frames=FRAMES).holograms
    clean = lab.measured(holograms, pupil=(0.25, 0.25, 0.25), skip_frames=(5, 6, 7, 20))
    assert having("applied", calibrated(clean)) == set()
    assert strehl(calibrated(spoilt(clean, hops(clean))), clean) > 0.98


def test_drift_is_found_to_a_fraction_of_a_voxel(clean):
    cells = np.array([[0.3, -1.2, 0.4], [-2.6, 0.5, 0.1], [1.1, 0.9, -2.2], [1.2, -0.2, 1.7]])
    mended = calibrated(moved(clean, cells))
    assert having("applied", mended) == {"drift"}
    assert mended.calibration.drift == pytest.approx(cells, abs=0.1)
    assert strehl(mended, clean) > 0.98


def test_drift_is_found_between_single_frames():
    clean, cells = recorded(looks=2, frames=1), np.array([[0, 1.5, -1], [0, -1.5, 1]])
    assert having("applied", calibrated(clean)) == set()
    assert calibrated(moved(clean, cells)).calibration.drift == pytest.approx(cells, abs=0.3)


def test_a_wall_is_registered_in_depth_alone():
    clean = recorded((0 * X + 9.4, np.ones_like(X)))
    cells = np.array([[1.5, 0, 0], [-0.7, 0, 0], [0.2, 0, 0], [-1, 0, 0]])
    assert calibrated(moved(clean, cells)).calibration.drift == pytest.approx(cells, abs=0.05)


@pytest.mark.parametrize("looks", [1, 4])
def test_an_aberration_is_removed(clean, looks):
    clean = replace(clean, samples=clean.samples[:looks])
    faulty = spoilt(clean, across=lens(clean))
    mended = calibrated(faulty)
    assert strehl(faulty, clean) < 0.5 < 0.96 < strehl(mended, clean)
    assert having("applied", mended) == {"aberration"}


def test_a_focus_that_the_user_chose_is_kept():
    instrument = clamp.Instrument(wavelength=1e-6, pixel_pitch=1e-5)
    holograms = lab.record(HILLS, looks=2, frames=FRAMES).holograms
    blurred = lab.measured(holograms, instrument, refocus=0.002)
    assert having("applied", calibrated(blurred, refocus=0.002)) == set()
    assert having("applied", calibrated(blurred)) == {"aberration"}


@pytest.mark.parametrize("outline", [None, lambda v, u: abs(np.hypot(v, u) - 0.7) < 0.3], ids=["disk", "ring"])
def test_all_at_once(outline):
    clean = recorded(looks=3, **({"outline": outline} if outline else {}))
    faulty = moved(spoilt(clean, hops(clean), air(clean)), np.array([[0, 2, 1], [3, -1, 0.5], [1, 0, -2]]))
    mended = calibrated(faulty)
    assert strehl(faulty, clean) < 0.1 < 0.94 < strehl(mended, clean)
    assert having("applied", mended) == {"pistons", "turbulence", "drift"}
    assert not [note for note in mended.notes if "mended" in note]


def test_a_lensless_hologram_is_calibrated_before_it_is_cut_into_subapertures():
    holograms = lab.lensless(shape=(128, 128), size=0.3, frames=12).holograms
    instrument = clamp.Instrument(wavelength=633e-9, pixel_pitch=5e-6)
    clean = lab.measured(holograms, instrument, plane="pupil", distance=0.1, subapertures=2)
    mended = calibrated(replace(clean, undivided=spoilt(clean.undivided, hops(clean.undivided))))
    assert mended.calibration.pistons.shape == (1, 12)
    assert strehl(mended, clean) > 0.98


def test_a_bend_is_measured_and_goes_into_the_operator():
    straight, mended = bent(0 * BEND), calibrated(bent())
    assert having("applied", mended) == {"bend"}
    assert mended.calibration.bend == pytest.approx(BEND, abs=0.15)
    assert sharpness(mended) == pytest.approx(sharpness(straight), rel=0.03)
    assert sharpness(replace(mended, calibration=replace(mended.calibration, bend=None))) < 0.97 * sharpness(mended)


def test_two_returns_in_a_pixel_do_not_swell_the_bend():
    layers = {"depths": (FRAMES * (0.2 + 0.1 * X), FRAMES * (0.6 + 0.1 * Y)), "looks": 2}
    mended = calibrated(bent(**layers))
    assert mended.calibration.bend == pytest.approx(BEND, abs=0.2)
    assert sharpness(mended) > 0.95 * sharpness(bent(0 * BEND, **layers))


def test_a_bend_at_long_range_is_not_taken_for_pistons_too():
    mended = calibrated(bent(ranges=4), calibrate="bend")
    assert having("unmended", mended) == set()
    assert sharpness(mended) == pytest.approx(sharpness(bent(0 * BEND)), rel=0.03)


@pytest.mark.parametrize("calibrate", ["auto", "off"])
def test_measured_frequencies_are_taken_as_they_are(tmp_path, calibrate):
    np.savetxt(path := tmp_path / "chirp.txt", 1.9e14 + 1e9 * (np.arange(FRAMES) + BEND))
    mended = calibrated(bent(), frequencies=str(path), calibrate=calibrate)
    assert (having("given", mended), having("applied", mended), having("unmended", mended)) == ({"bend"}, set(), set())
    assert mended.calibration.bend == pytest.approx(BEND, abs=1e-4)
    turns = np.polyfit(BEND, mended.calibration.bend_phase, 1)[0] / (2 * np.pi)
    assert turns == pytest.approx(mended.depth_shift / FRAMES - 2, abs=0.03)
    assert "another bend" in calibrated(bent(0 * BEND), frequencies=str(path)).notes[-1]


def test_a_saved_aberration_serves_a_crop_and_the_other_sideband(clean, tmp_path):
    files.save_calibration(
        calibrated(spoilt(clean, across=lens(clean))).calibration, path := tmp_path / "a.calibration"
    )
    holograms = lab.record(HILLS, looks=1, frames=8, seed=1).holograms
    for other_sideband in (False, True):
        other = lab.measured(holograms, pupil=(0.25, 0.25, 0.25), crop=(8, 56, 8, 56), other_sideband=other_sideband)
        v, u = (-place if other_sideband else place for place in places(other))
        phase = (3 * (v**2 + u**2) + 2 * v * u + 1.5 * (u**3 - u)) * (-1 if other_sideband else 1)
        given = {"calibrate": "off", "fixed_calibration": str(path), "other_sideband": other_sideband}
        assert strehl(calibrated(spoilt(other, across=phase), **given), other) > 0.93
    assert "another aberration" in calibrated(clean, fixed_calibration=str(path)).notes[-1]


def test_a_saved_bend_is_refused_for_another_chirp(tmp_path):
    files.save_calibration(calibrated(bent()).calibration, path := tmp_path / "a.calibration")
    with pytest.raises(clamp.InputError, match=r"chirp of 32 frames, and scan\.npy has 16"):
        calibrated(recorded(frames=16, looks=1), fixed_calibration=str(path))


def test_a_fault_that_is_switched_off_is_named_and_left(clean):
    blurred = spoilt(clean, across=lens(clean))
    mended = calibrated(spoilt(blurred, hops(clean)), calibrate="pistons")
    assert (having("applied", mended), having("unmended", mended)) == ({"pistons"}, {"aberration"})
    assert strehl(mended, blurred) > 0.98
    assert "aberration" in mended.notes[-1]
    assert settings_in(mended.notes[-1]) == [Setting("calibrate", "auto")]


def test_every_correction_can_be_forced_at_little_cost(clean):
    mended = calibrated(clean, calibrate="all")
    assert having("applied", mended) == set(CORRECTIONS)
    assert sharpness(mended) == pytest.approx(sharpness(clean), rel=0.02)


@pytest.mark.parametrize(("name", "words"), [("along", "pistons differ"), ("across", "phase differs")])
def test_an_error_that_differs_across_the_field_is_named(clean, name, words):
    error = {"along": shaking, "across": air}[name](clean)
    left, right = (np.fft.ifft2(spoilt(clean, **{name: phase}).samples) for phase in (error, error[::-1]))
    samples = np.fft.fft2(np.where(np.arange(left.shape[-1]) < 15, left, right)) * clean.aperture
    assert words in " ".join(calibrated(replace(clean, samples=samples)).notes)


def test_a_flat_scene_is_not_declared_free_of_turbulence():
    plain = recorded((0 * X + 9.4, HILLS[1]))
    assert "turbulence" in having("untestable", calibrated(spoilt(plain, across=air(plain))))
    marked = measure(challenge("bars", looks=3, turbulence=8), clamp.Settings())
    assert "wholly mended" in " ".join(calibrated(marked).notes)


def test_it_reports_progress_and_can_be_stopped(clean):
    shares = []
    with pytest.raises(InterruptedRunError):
        step.calibrated(clean, clamp.Settings(), lambda: len(shares) == 3, lambda _, share: shares.append(share))
    assert shares == sorted(set(shares))
    assert len(shares) == 3


def test_a_run_calibrates_once_and_its_result_says_so(clean, monkeypatch):
    settings = clamp.Settings(iterations=0, q=1)
    run = Reconstruction(spoilt(clean, shaking(clean)), settings)
    monkeypatch.setattr(step, "_estimated", None)
    run.retune(settings.replace(q=1.25, sigma2=0.1))
    run.run()
    assert run.result().calibration.pistons.shape == (4, FRAMES)
    assert any(note.startswith("Self-calibration corrected pistons") for note in run.result().notes)
