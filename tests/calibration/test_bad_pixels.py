import numpy as np
import pytest

from napari_clamp import InputError


def counts(made, dtype=np.uint16):
    return (16 * made.holograms).round().astype(dtype)


def stuck(frames, rng):
    bad = rng.random(frames.shape[2:]) < 0.01
    frames[..., bad] = rng.choice([0, 4095], bad.sum())
    return bad


def dead_with_read_noise(frames, rng):
    bad = rng.random(frames.shape[2:]) < 0.005
    frames[..., bad] = rng.integers(40, 44, frames[..., bad].shape)
    return bad


def cluster_and_column(frames, rng):
    bad = np.zeros(frames.shape[2:], bool)
    bad[30:33, 20:24] = bad[:, 50] = True
    frames[..., bad] = 4095
    return bad


def counter(frames, rng):
    number = 70000 + np.arange(frames[..., 0, 0].size).reshape(frames.shape[:2]) * 997
    frames[..., 0, 0], frames[..., 0, 1], frames[..., 0, 2] = number % 65536, number >> 16, 0xABCD
    return (np.arange(frames[0, 0].size) < 3).reshape(frames.shape[2:])


def time_stamp(frames, rng):
    frames[..., -1, -6:] = rng.integers(0, 65536, (*frames.shape[:2], 6))
    return (np.arange(frames[0, 0].size)[::-1] < 6).reshape(frames.shape[2:])


def rows_of_metadata(frames, rng):
    frames[..., :2, :] = rng.integers(0, 4096, (2, frames.shape[3]))
    frames[..., :2, :12] = rng.integers(0, 4096, (*frames.shape[:2], 2, 12))
    return np.indices(frames.shape[2:])[0] < 2


def error(lab, frames, clean, **settings):
    """Of the samples, as a share of their power."""
    found, expected = (lab.measure(each, pupil=(0.25, 0.25, 0.25), **settings) for each in (frames, clean))
    return np.sum(abs(found.samples - expected.samples) ** 2) / np.sum(abs(expected.samples) ** 2)


@pytest.mark.parametrize(
    "fault", [stuck, dead_with_read_noise, cluster_and_column, counter, time_stamp, rows_of_metadata]
)
@pytest.mark.parametrize("transposed", [False, True])
def test_exactly_the_bad_pixels_are_left_out(lab, fault, transposed):
    clean = counts(lab.record())
    frames = clean.copy()
    bad = fault(frames, np.random.default_rng(0))
    if transposed:
        frames, clean, bad = frames.swapaxes(2, 3), clean.swapaxes(2, 3), bad.T
    found = lab.measure(frames)
    assert np.array_equal(found.bad_pixels, bad)
    assert found.setup.bad_pixels == bad.sum() and found.setup.corrections[0] == "mask_bad_pixels"
    assert any(note.startswith(f"{bad.sum()} pixels were bad") for note in found.notes)
    assert not any("exposure" in note for note in found.notes)
    assert error(lab, frames, clean) < 0.02


def test_the_setting_turns_it_off(lab):
    clean = counts(lab.record())
    frames = clean.copy()
    counter(frames, None)
    assert error(lab, frames, clean, mask_bad_pixels=False) > 0.3
    assert lab.measure(frames, mask_bad_pixels=False, pupil=(0.25, 0.25, 0.25)).setup.bad_pixels == 0


def test_a_counter_is_found_under_a_flickering_laser(lab):
    frames = (counts(lab.record()) * np.linspace(0.4, 1, 16)[:, None, None]).astype(np.uint16)
    frames[..., 0, 0] = 800 + 40 * np.random.default_rng(0).permutation(16)
    assert np.argwhere(lab.measure(frames).bad_pixels).tolist() == [[0, 0]]


def test_values_that_wrapped_below_zero_are_read_as_negative(lab):
    signed = counts(lab.record(), np.int32) - 1200
    assert (signed < 0).mean() > 0.01
    assert error(lab, signed.astype(np.uint16), signed) < 1e-9
    assert any("wrapped round" in note for note in lab.measure(signed.astype(np.uint16)).notes)


def test_nan_is_left_out_whether_it_stays_or_moves(lab):
    clean = lab.record().holograms
    frames = np.where(np.random.default_rng(0).random(clean.shape) < 0.002, np.inf, clean)
    frames[..., 20, 31] = np.nan
    assert np.argwhere(lab.measure(frames).bad_pixels).tolist() == [[20, 31]]
    assert error(lab, frames, clean) < 0.005
    with pytest.raises(InputError, match="look 0, frame 0 holds NaN"):
        lab.measure(frames, mask_bad_pixels=False)


def test_nan_in_complex_images_is_left_out(lab):
    images = np.fft.ifft2(lab.record().spectra)
    holed = images.copy()
    holed[..., 30, 30] = np.nan
    found, expected = (lab.measure(each, plane="image", pupil=(0, 0, 0.25)) for each in (holed, images))
    assert found.setup.bad_pixels == 1
    assert np.linalg.norm(found.samples - expected.samples) < 0.05 * np.linalg.norm(expected.samples)


def test_a_single_frame_loses_its_wild_pixels_and_its_row_of_metadata(lab):
    frame = counts(lab.record(shape=(128, 128), looks=1, frames=1))
    frame[..., [9, 100, 120], [14, 5, 90]] = 4095, 0, 65535
    frame[..., 0, :] = 0
    frame[..., 0, :8] = 1, 200, 3000, 17, 0, 9, 1500, 4
    bad = lab.measure(frame).bad_pixels
    assert bad[0].all()
    assert np.argwhere(bad[1:]).tolist() == [[8, 14], [99, 5], [119, 90]]


@pytest.mark.parametrize("kind", ["slope", "filling", "points", "glints", "zero depth"])
@pytest.mark.parametrize(("looks", "frames"), [(1, 1), (1, 32), (4, 16), (12, 1)])
def test_a_sound_recording_is_not_touched(lab, kind, looks, frames):
    holograms = counts(lab.record(kind, looks=looks, frames=frames, strength=0.05))
    off = dict.fromkeys(
        ["mask_bad_pixels", "correct_power", "correct_beam", "correct_gain", "remove_fixed_pattern"], False
    )
    found, untouched = (lab.measure(holograms, pupil=(0.25, 0.25, 0.25), **switches) for switches in ({}, off))
    assert found.setup.corrections == ()
    assert np.array_equal(found.samples, untouched.samples)


@pytest.mark.parametrize("frames", [1, 4])
def test_a_clump_of_hot_pixels_is_found_in_a_short_recording(lab, frames):
    holograms = lab.record(looks=1, frames=frames).holograms
    holograms[..., 20:23, 30:33] = 4095
    found = lab.measure(holograms)
    assert found.bad_pixels[20:23, 30:33].all() and found.setup.bad_pixels == 9
