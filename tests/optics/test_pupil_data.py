import numpy as np
import pytest

from napari_clamp.config.instrument import Instrument
from napari_clamp.config.settings import Settings
from napari_clamp.errors import InputError
from napari_clamp.model import Recording
from napari_clamp.optics import geometry, volume_shape
from napari_clamp.pipeline.measurement import mean_spectrum

LIDAR = Instrument(wavelength=1550e-9, range=50, aperture=6e-3, frequency_step=1e9)


@pytest.fixture(scope="module", params=[((64, 64), 20), ((48, 80), 0)], ids=["square", "oblong"])
def made(lab, request):
    shape, snr = request.param
    made = lab.record(shape=shape, snr=snr, frames=32, strength=0.01)
    spectra = np.fft.fft2(made.holograms - made.holograms.mean(), norm="ortho")
    made.centred = np.roll(spectra, (shape[0] // 4, shape[1] // 4), (2, 3))
    made.mask = np.fft.fftshift(made.disk)
    # Noise alone stands in for the twin and the halo, which demodulated data no longer holds.
    noise = np.random.default_rng(1).normal(0, (made.noise / 2) ** 0.5, (*spectra.shape, 2)) @ [1, 1j]
    made.noisy = np.where(made.mask, made.centred, noise)
    return made


def tight(data):
    height, width = data.shape[2:]
    return data[..., height // 4 : 3 * height // 4, width // 4 : 3 * width // 4]


LAYOUTS = {
    "padded": lambda data: data,
    "tight": tight,
    "odd": lambda data: tight(data)[..., 1:, 1:],
    "padded square": lambda data: np.pad(tight(data), [(0, 0), (0, 0), *[(32 - n // 4,) * 2 for n in data.shape[2:]]]),
    "corner": lambda data: np.pad(tight(data), [(0, 0), (0, 0), *[(0, n // 2) for n in data.shape[2:]]]),
    "padded chirp": lambda data: np.pad(data, [(0, 0), (0, 32), (0, 0), (0, 0)]),
    "split chirp": lambda data: np.fft.ifftshift(np.pad(data, [(0, 0), (16, 16), (0, 0), (0, 0)]), axes=1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("fft_order", [False, True])
@pytest.mark.parametrize("noise_outside", [False, True])
def test_pupil_data_gives_what_its_holograms_give(lab, made, layout, fft_order, noise_outside):
    data = LAYOUTS[layout](made.noisy if noise_outside else made.centred * made.mask)
    found = lab.measure(np.fft.ifftshift(data, axes=(2, 3)) if fft_order else data, LIDAR)
    expected = lab.measure(made.holograms, LIDAR, pupil=made.pupil)
    shape = volume_shape(expected, 2)
    assert volume_shape(found, 2) == shape
    assert geometry(found, shape).voxel_size == pytest.approx(geometry(expected, shape).voxel_size, rel=0.02)
    assert found.noise_variance == pytest.approx(made.noise, rel=0.1)
    image, expected_image = (lab.image(each, (32, 32, 48)) for each in (found, expected))
    assert np.linalg.norm(image - expected_image) < 0.03 * np.linalg.norm(expected_image)


def test_the_other_sideband_of_pupil_data_reverses_depth(lab, made):
    default, other = (lab.measure(tight(made.noisy), other_sideband=flag, center_depth=False) for flag in (False, True))
    assert lab.image(other) == pytest.approx(np.roll(lab.image(default)[::-1], 1, axis=0), abs=1e-4)


def test_a_given_pupil_is_in_the_coordinates_of_the_mean_spectrum(lab, made):
    data = np.fft.ifftshift(made.noisy, axes=(2, 3))
    spectrum = mean_spectrum(Recording(data), Settings())
    assert spectrum == pytest.approx(np.mean(abs(made.noisy) ** 2, axis=(0, 1)), rel=1e-4)
    assert lab.measure(data, pupil=(0, 0, 0.25)).aperture.sum() == made.mask.sum()


def test_data_with_no_disk_is_used_whole(lab):
    data = np.random.default_rng(0).normal(size=(4, 16, 24, 24, 2)) @ [1, 1j]
    found = lab.measure(data)
    assert found.samples == pytest.approx(data, abs=1e-6)
    assert found.noise_variance == pytest.approx(2, rel=0.05)
    assert volume_shape(found, 2) == (32, 48, 48)


def test_tiny_complex_arrays_are_refused(lab):
    with pytest.raises(InputError, match="too small"):
        lab.measure(np.exp(1j * np.arange(9)).reshape(1, 1, 1, 9))


def test_a_quadrant_cut_from_the_spectrum_may_take_in_zero_frequency(lab):
    holograms = lab.record().holograms
    found = lab.measure(np.fft.fft2(holograms, norm="ortho")[..., :32, :32])
    expected = lab.measure(holograms, remove_ghost=False)
    assert found.aperture.sum() == expected.aperture.sum()
    assert lab.image(found) == pytest.approx(lab.image(expected), rel=0.01, abs=0.01)
    assert found.noise_variance == pytest.approx(expected.noise_variance, rel=0.2)


def test_whole_spectra_of_holograms_are_refused(lab):
    made = lab.record(pupil=(0.25, 0.25, 0.15))
    for spectra in (np.fft.fft2(made.holograms), np.fft.fftshift(np.fft.fft2(made.holograms), (2, 3))):
        with pytest.raises(InputError, match=r"both sidebands"):
            lab.measure(spectra)


def test_complex_images_are_not_silently_taken_for_the_pupil(lab):
    spectra = lab.record().spectra
    noisy = spectra + np.random.default_rng(0).normal(size=spectra.shape)
    for data, warned in ((np.fft.ifft2(spectra), True), (spectra, False), (noisy, False)):
        assert any("complex images" in note for note in lab.measure(data).notes) == warned
