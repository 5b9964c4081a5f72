import subprocess
import sys

import numpy as np
import pytest
import tifffile

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.files.layout.views import LazyFrames
from napari_clamp.files.lazy_array import Stored
from napari_clamp.model import Recording
from napari_clamp.pipeline.measurement import measure


@pytest.fixture(scope="module")
def counts(lab):
    return lab.record().holograms.round().astype(np.uint8)


def noted(measurement, words):
    return any(words in note for note in measurement.notes)


@pytest.mark.parametrize("pupil", [(0.25, 0.25, 0.2), (-0.25, 0.125, 0.1), (0.4375, -0.4375, 0.15), (0.25, 0, 0.1)])
def test_samples_are_the_window_of_the_orthonormal_dft(lab, pupil):
    frames = np.random.default_rng(0).normal(size=(2, 3, 32, 48))
    found = lab.measure(frames, pupil=pupil, remove_ghost=False, center_depth=False)
    ny, nx = found.aperture.shape
    shift = ny // 2 - round(32 * pupil[0]), nx // 2 - round(48 * pupil[1])
    expected = np.roll(np.fft.fft2(frames, norm="ortho"), shift, (2, 3))[..., :ny, :nx] * found.aperture
    assert found.samples.dtype == np.complex64
    assert found.samples == pytest.approx(expected, abs=1e-5)
    assert found.pupil == pupil


@pytest.mark.parametrize(
    "options",
    [
        {"snr": -10, "frames": 64},
        {"snr": 35, "kind": "filling", "pupil": (0.257, 0.292, 0.2), "frames": 32},
        {"strength": 2, "pupil": (0.25, 0.25, 0.15), "kind": "zero depth"},
        {"strength": 2, "pupil": (0.25, 0.25, 0.15), "frames": 1},
    ],
)
def test_noise_is_measured_outside_the_sidebands_and_the_halo(lab, options):
    made = lab.record(**options)
    assert lab.measure(made.holograms).noise_variance == pytest.approx(made.noise, rel=0.15)


def test_noise_can_be_overruled_and_is_never_zero(lab, counts):
    assert lab.measure(counts, noise_variance=7.5).noise_variance == 7.5
    assert lab.measure(lab.record(snr=400).holograms).noise_variance > 0


@pytest.mark.parametrize(
    ("factor", "offset", "dtype"),
    [
        (1e-20, 0, "f4"),
        (1e20, 0, "f4"),
        (-3, 0, "f8"),
        (1, 1e12, "f8"),
        (16, 300, ">u2"),
        (1, -128, "i1"),
        (1, 0, "c8"),
    ],
)
def test_scale_offset_and_type_change_only_the_scale(lab, counts, factor, offset, dtype):
    plain, found = lab.measure(counts), lab.measure((counts.astype(float) * factor + offset).astype(dtype))
    assert found.pupil == pytest.approx(plain.pupil, abs=1e-9)
    assert (found.depth_shift, found.notes) == (plain.depth_shift, plain.notes)
    assert found.noise_variance / factor**2 == pytest.approx(plain.noise_variance, rel=1e-4)
    assert abs(found.samples.astype(complex) / factor - plain.samples).max() < 1e-3


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_values_beyond_single_precision_are_rescaled_with_a_note(lab, counts, factor):
    found = lab.measure(counts * factor)
    assert np.isfinite(found.samples).all()
    assert 0 < found.noise_variance < 1
    assert noted(found, "divided by")


def test_a_crop_is_the_same_as_smaller_frames(lab, counts):
    cropped, smaller = lab.measure(counts, crop=(8, 56, 4, 64)), lab.measure(counts[..., 8:56, 4:])
    assert cropped.frame_shape == (48, 60)
    assert np.array_equal(cropped.samples, smaller.samples)


def test_what_is_left_out_has_no_effect_and_a_frame_keeps_its_place(lab, counts):
    spoiled = counts.astype(float)
    spoiled[1], spoiled[:, 5] = np.nan, 1e6
    options = {"skip_looks": (1,), "skip_frames": (5,), "center_depth": False, "remove_ghost": False}
    found = lab.measure(spoiled, **options)
    whole = lab.measure(counts[[0, 2, 3]], center_depth=False, remove_ghost=False)
    assert np.flatnonzero(~found.used_frames).tolist() == [5]
    assert not found.samples[:, 5].any()
    assert found.samples[:, found.used_frames] == pytest.approx(whole.samples[:, found.used_frames], abs=1e-3)
    assert found.noise_variance == pytest.approx(whole.noise_variance, rel=0.02)
    with pytest.raises(InputError, match="look 1, frame 0 holds NaN"):
        lab.measure(spoiled)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"crop": (0, 65, 0, 64)}, "does not lie in frames of 64 x 64"),
        ({"crop": (9, 9, 0, 64)}, "does not lie"),
        ({"crop": (0, 8, 0, 64)}, "too small"),
        ({"skip_looks": (4,)}, "no look 4"),
        ({"skip_frames": (-1,)}, "no frame -1"),
        ({"skip_looks": (0, 1, 2, 3)}, "every look"),
        ({"pupil": (16, 16, 16)}, "cycles per pixel"),
        ({"pupil": (0.25, 0.25, 0)}, "cycles per pixel"),
        ({"refocus": 0.01}, "wavelength and the pixel pitch"),
    ],
)
def test_settings_that_cannot_apply_are_refused(lab, counts, settings, message):
    with pytest.raises(InputError, match=rf"^scan\.npy: .*{message}"):
        lab.measure(counts, **settings)


@pytest.mark.parametrize("dtype", ["u1", "f4", "c8"])
def test_blank_frames_are_refused(lab, dtype):
    with pytest.raises(InputError, match="blank"):
        lab.measure(np.full((2, 4, 32, 32), 7 + 1j if dtype == "c8" else 7, dtype))


def test_the_other_sideband_reverses_depth_and_nothing_else(lab, counts):
    default, other = (lab.measure(counts, other_sideband=flag, center_depth=False) for flag in (False, True))
    given = lab.measure(counts, pupil=other.pupil, center_depth=False)
    assert other.pupil[:2] == (-0.25, -0.25)
    assert given.samples == pytest.approx(other.samples, abs=1e-2)
    assert lab.image(other) == pytest.approx(np.roll(lab.image(default)[::-1], 1, axis=0), abs=1e-3)


@pytest.mark.parametrize("nearest", [0, 7, 20, 29])
@pytest.mark.parametrize("skipped", [(), (3, 17)])
def test_a_scene_is_centred_in_depth_by_whole_cells(lab, nearest, skipped):
    depth = nearest + np.linspace(0, 18, 64) + np.zeros((64, 1))
    reflectivity = np.where(depth < nearest + 3, 1, 0.05)  # the bright end must not pull the dim end over the seam
    holograms = lab.record((depth, reflectivity), frames=32).holograms
    centred, plain = (lab.measure(holograms, center_depth=flag, skip_frames=skipped) for flag in (True, False))
    assert (nearest + 9 + centred.depth_shift) % 32 == pytest.approx(16, abs=1)
    assert lab.image(centred) == pytest.approx(np.roll(lab.image(plain), centred.depth_shift, axis=0), abs=0.05)


def test_refocusing_gathers_a_defocused_point_where_it_was(lab):
    instrument, distance = Instrument(wavelength=633e-9, pixel_pitch=5e-6), 2e-3
    fy, fx = np.meshgrid(*[np.fft.fftfreq(64)] * 2, indexing="ij")
    phase = -np.pi * 633e-9 * distance * (fy**2 + fx**2) / 5e-6**2 - 2 * np.pi * (20 * fy + 40 * fx)
    field = np.fft.ifft2(np.roll(np.exp(1j * phase) * (np.hypot(fy, fx) < 0.2), (16, 16), (0, 1)))
    hologram = abs(10 + field)[None, None] ** 2
    for options in ({}, {"other_sideband": True}, {"pupil": (-0.25, -0.25, 0.2)}):
        found = lab.measure(hologram, instrument, **{"pupil": (0.25, 0.25, 0.2), "refocus": distance, **options})
        image = lab.image(found, (1, 64, 64))
        assert image[0, 20, 40] / image.mean() == pytest.approx(found.aperture.sum(), rel=0.01)


@pytest.mark.parametrize(("distance", "warned"), [(0.002, False), (-30, True)])
def test_a_refocus_that_lost_its_unit_is_pointed_out(lab, counts, distance, warned):
    found = lab.measure(counts, Instrument(wavelength=633e-9, pixel_pitch=5e-6), refocus=distance)
    assert any("with no unit it is in metres" in note for note in found.notes) == warned


def test_the_real_bar_target_is_sharpest_at_30_mm(lab, shared_data):
    frame = tifffile.imread(shared_data / "holograms" / "plus3cm.tif")[None, None, 200:712, 400:912]
    instrument = Instrument(wavelength=633e-9, pixel_pitch=6.9e-6)

    def blur(distance):
        found = lab.measure(frame, instrument, refocus=distance, pupil=(0.23, 0.25, 0.11), remove_ghost=False)
        return np.sqrt(lab.image(found)).mean()  # least when the light is gathered into the bars

    assert min([-0.03, 0, 0.02, 0.03, 0.04], key=blur) == 0.03


def test_a_clean_recording_gets_no_warning(lab, counts):
    assert lab.measure(counts, Instrument(wavelength=1e-6, range=9, aperture=0.01, frequency_step=1e9)).notes == ()


@pytest.mark.parametrize("factor", [1, 16.0, -1.0])
def test_saturation_is_noted_whatever_the_type(lab, counts, factor):
    assert noted(lab.measure(counts.clip(0, 150) * factor), "saturated")


def test_overlaps_are_noted(lab):
    with_twin = lab.measure(lab.record(pupil=(0.42, 0.42, 0.15)).holograms)
    with_halo = lab.measure(lab.record(pupil=(0.2, 0.2, 0.18), strength=1).holograms)
    clear = lab.measure(lab.record(pupil=(0.3, 0.3, 0.1), strength=1).holograms)
    assert [noted(found, "its twin") for found in (with_twin, with_halo, clear)] == [True, False, False]
    assert [noted(found, "the halo") for found in (with_twin, with_halo, clear)] == [False, True, False]


def test_correlated_looks_are_noted_but_not_a_single_point(lab):
    looks = lab.record(looks=5).holograms
    assert noted(lab.measure(0.9 * looks[0] + 0.4 * looks[1:]), "correlated")
    point = np.zeros((64, 64))
    point[20, 30] = 1
    assert not noted(lab.measure(lab.record((point * 5, point), strength=0.01).holograms), "correlated")


def test_the_instrument_is_overruled_field_by_field(counts):
    recording = Recording(counts, Instrument(wavelength=1e-6, range=5, frequency_step=1e9), notes=("a guess",))
    found = measure(recording, Settings(instrument=Instrument(range=7, aperture=0.01)))
    assert found.instrument == Instrument(wavelength=1e-6, range=7, aperture=0.01, frequency_step=1e9)
    assert found.notes == ("a guess",)
    assert measure(recording, Settings(instrument=Instrument(chirp_rate=6e12, frame_rate=2e3))).instrument.step == 3e9


def test_a_large_recording_is_read_and_hashed_no_further_than_its_crop(lab, counts, monkeypatch):
    monkeypatch.setattr("napari_clamp.optics.frames.LARGEST_HASHED", 1000)
    read = np.zeros(counts.shape, bool)

    def reader(box):
        read[box] = True
        return counts[box]

    lab.measure(LazyFrames(Stored(counts.shape, counts.dtype, reader)), crop=(0, 48, 16, 64), skip_looks=(0,))
    assert read[1:, :, :48, 16:].all()
    assert read.sum() == read[1:, :, :48, 16:].size


def test_the_hash_follows_the_values_and_not_their_layout(lab, counts, tmp_path):
    frames = counts.astype("<u2")
    np.save(tmp_path / "frames.npy", frames)
    changed = frames.copy()
    changed[-1, -1, -1, -1] += 1
    alike = frames, frames.astype(">u2"), np.asfortranarray(frames), np.load(tmp_path / "frames.npy", mmap_mode="r")
    hashes = {lab.measure(array).input_hash for array in alike}
    assert hashes == {lab.measure(frames, skip_looks=(0,)).input_hash}
    assert lab.measure(changed).input_hash not in hashes


def test_the_recording_is_left_as_it_was(lab, counts):
    frames = counts.astype(np.float32)
    lab.measure(frames)
    assert np.array_equal(frames, counts)


def test_optics_loads_no_heavy_library():
    heavy = "{'torch', 'scipy'}"
    code = f"import sys, napari_clamp.optics; sys.exit(len({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_very_large_recording_is_read_only_within_the_crop(lab, counts):
    class InItsFile:
        shape, ndim, dtype = (4, 16, 50_000, 50_000), 4, counts.dtype

        def __getitem__(self, index):
            assert index[2:] == (slice(0, 64), slice(0, 64))
            return counts[index]

    assert np.array_equal(lab.measure(InItsFile(), crop=(0, 64, 0, 64)).samples, lab.measure(counts).samples)


def test_a_blank_frame_is_named(lab, counts):
    dropped = counts.copy()
    dropped[2, 7] = 0
    assert noted(lab.measure(dropped, skip_looks=(0,), skip_frames=(1,)), "look 2, frame 7")
