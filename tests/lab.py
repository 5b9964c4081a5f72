"""Holograms made with NumPy alone, apart from the product's simulator."""

from types import SimpleNamespace

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.model import Recording
from napari_clamp.pipeline.measurement import measure


def scene(kind, shape, frames, rng):
    """Depth in resolution cells, and reflectivity."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    slope, blob = frames * (0.2 + 0.3 * x + 0.1 * y), 1.0 * ((y - 0.5) ** 2 + (x - 0.45) ** 2 < 0.1)
    return {
        "slope": (slope, blob),
        "filling": (slope, np.ones(shape)),
        "points": (slope, 1.0 * (rng.permutation(y.size).reshape(shape) < 12)),
        "glints": (slope, blob + 300 * (rng.permutation(y.size).reshape(shape) < 5)),
        "zero depth": (0 * x, blob),
        "step": (np.where(x < 0.5, 0, frames // 4), blob),
    }[kind]


def record(
    kind="slope",
    shape=(64, 64),
    looks=4,
    frames=16,
    pupil=(0.25, 0.25, 0.25),
    snr=20,
    strength=0.1,
    beam=1,
    seed=0,
    outline=None,
):
    """Off-axis holograms |beam + field|^2 with a mean of about 100 counts, and what went into them.

    `strength` is the object beam's rms amplitude over the reference's, and `snr` is in dB within the pupil.
    `outline(v, u)` is the aperture, with v and u in pupil radii, if it is not the disk.
    """
    rng = np.random.default_rng(seed)
    depth, reflectivity = scene(kind, shape, frames, rng) if isinstance(kind, str) else kind
    fy, fx, radius = pupil
    y, x = np.indices(shape)
    speckle = rng.normal(size=(looks, 1, *shape, 2)) @ [1, 1j] * np.sqrt(reflectivity)
    chirp = np.exp(-2j * np.pi * np.arange(frames)[:, None, None] * depth / frames)
    disk = np.fft.fftfreq(shape[0])[:, None] ** 2 + np.fft.fftfreq(shape[1]) ** 2 < radius**2
    if outline:
        disk = outline(np.fft.fftfreq(shape[0])[:, None] / radius, np.fft.fftfreq(shape[1]) / radius)
    spectra = np.fft.fft2((speckle * chirp).astype(np.complex64), norm="ortho") * disk
    spectra *= strength / np.sqrt(np.mean(abs(spectra) ** 2))
    field = np.fft.ifft2(spectra, norm="ortho") * np.exp(2j * np.pi * (fy * y + fx * x)).astype(np.complex64)
    noise = (100 * strength) ** 2 / disk.mean() * 10 ** (-snr / 10)
    holograms = 100 * abs(beam + field).astype(float) ** 2 + rng.normal(0, np.sqrt(noise), field.shape)
    return SimpleNamespace(holograms=holograms, spectra=100 * spectra, disk=disk, noise=noise, pupil=pupil)


def measured(frames, instrument=None, **settings):
    return measure(Recording(frames, name="scan.npy"), Settings(instrument=instrument, **settings))


def image(measurement, shape=None):
    """The speckle average by NumPy alone, scaled so that its mean is the mean power in the pupil."""
    shape = shape or measurement.samples.shape[1:]
    fields = np.fft.ifftn(measurement.samples.astype(complex), shape, axes=(1, 2, 3), norm="forward")
    return np.mean(abs(fields) ** 2, axis=0) / (measurement.aperture.sum() * measurement.used_frames.sum())


def lensless(distance=0.1, centre=(0.24, -0.2), size=0.2, shape=(192, 256), looks=1, frames=1, strength=0.3, seed=0):
    """Holograms of a rough letter F with no lens, at 633 nm on 5 um pixels. With no `distance`, Fourier holograms.

    `centre` and `size` are in cycles per pixel, which is wavelength x distance / pitch on the object.
    """
    rng = np.random.default_rng(seed)
    fy, fx = ((np.fft.fftfreq(n) - at + 0.5) % 1 - 0.5 for n, at in zip(shape, centre, strict=True))
    y, x = fy[:, None] / size + 0.5, fx / size + 0.5
    letter = (
        (abs(y - 0.5) < 0.5) & (abs(x - 0.5) < 0.5) & ((x < 0.3) | (y < 0.22) | ((abs(y - 0.55) < 0.1) & (x < 0.75)))
    )
    reflectivity = letter * (1.2 - 0.7 * y)
    speckle = rng.normal(size=(looks, 1, *shape, 2)) @ [1, 1j] * np.sqrt(reflectivity)
    chirp = np.exp(-2j * np.pi * np.arange(frames)[:, None, None] * (0.2 + 0.3 * x))
    v, u = ((np.arange(n) - n // 2) * 5e-6 for n in shape)
    spreading = np.exp(1j * np.pi * (v[:, None] ** 2 + u**2) / (633e-9 * distance)) if distance else 1
    field = np.fft.ifft2(speckle * chirp) * spreading
    field *= strength / np.sqrt(np.mean(abs(field) ** 2))
    holograms = 100 * abs(1 + field) ** 2 + rng.normal(0, 2, field.shape)
    return SimpleNamespace(holograms=holograms, field=100 * field, reflectivity=reflectivity)
