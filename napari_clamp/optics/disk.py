"""Disks in a spectrum that wraps round. Spectra are held in FFT order, and frequencies in cycles per pixel."""

from typing import Any, NamedTuple

import numpy as np

from napari_clamp.model import Pupil

ORIGIN = Pupil(0.0, 0.0, 0.0)


def wrap(frequency: Any) -> Any:
    """The same frequency, from -0.5 up to 0.5."""
    return (frequency + 0.5) % 1 - 0.5


def twin(pupil: Pupil) -> Pupil:
    return Pupil(wrap(-pupil.fy), wrap(-pupil.fx), pupil.radius)


def carrier(pupil: Pupil) -> float:
    """How far the pupil's centre is from zero frequency."""
    return float(np.hypot(wrap(pupil.fy), wrap(pupil.fx)))


def twin_distance(pupil: Pupil) -> float:
    return float(np.hypot(wrap(2 * pupil.fy), wrap(2 * pupil.fx)))


def is_default_sideband(pupil: Pupil, shape: tuple[int, ...]) -> bool:
    """Whether fy > 0, or fx > 0 where fy is within half a bin of its twin's."""
    tie = abs(wrap(2 * pupil.fy)) * shape[0] < 1
    return bool(wrap(pupil.fx if tie else pupil.fy) > 0)


def offsets(shape: tuple[int, ...], pupil: Pupil) -> tuple[np.ndarray, np.ndarray]:
    """Each row's and each column's frequency from the pupil's centre, shaped to broadcast."""
    return wrap(np.fft.fftfreq(shape[0]) - pupil.fy)[:, None], wrap(np.fft.fftfreq(shape[1]) - pupil.fx)[None, :]


def distance(shape: tuple[int, ...], pupil: Pupil = ORIGIN) -> np.ndarray:
    along_y, along_x = offsets(shape, pupil)
    return np.sqrt(along_y**2 + along_x**2)


def inside(shape: tuple[int, ...], pupil: Pupil) -> np.ndarray:
    # A bin exactly on the circle is outside, whichever way it was rounded.
    return distance(shape, pupil) < pupil.radius * (1 - 1e-9)


def centre_of(weights: np.ndarray) -> tuple[float, float]:
    """The mean frequency, taken round the circle; zero along an axis that is evenly filled."""
    phasors = [np.fft.fft(weights.sum(axis))[1] / weights.sum() for axis in (1, 0)]
    fy, fx = (float(-np.angle(phasor) / (2 * np.pi)) if abs(phasor) > 1e-9 else 0.0 for phasor in phasors)
    return round(fy, 12) + 0.0, round(fx, 12) + 0.0


def enclosing(pupil: Pupil, aperture: np.ndarray) -> Pupil:
    """The pupil, grown if need be to take in the aperture's corners."""
    return pupil._replace(radius=float(distance(aperture.shape, pupil)[aperture].max(initial=pupil.radius)))


def clear_of_sidebands(shape: tuple[int, ...], pupil: Pupil, margin: float) -> np.ndarray:
    """The bins at least `margin` outside both the pupil and its twin."""
    clear = distance(shape, pupil) >= pupil.radius + margin
    return clear & mirrored(clear)


def mirrored(spectrum: np.ndarray) -> np.ndarray:
    """The value at minus each frequency."""
    return np.roll(spectrum[..., ::-1, ::-1], 1, axis=(-2, -1))


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


class Window(NamedTuple):
    """The box of a spectrum that holds an aperture, with the pupil's centre at [ny // 2, nx // 2]."""

    rows: np.ndarray
    columns: np.ndarray
    aperture: np.ndarray

    @classmethod
    def around(cls, pupil: Pupil, aperture: np.ndarray) -> "Window":
        rows = _span(pupil.fy, aperture.sum(axis=1) > 0)
        columns = _span(pupil.fx, aperture.sum(axis=0) > 0)
        return cls(rows, columns, aperture[np.ix_(rows, columns)])

    def places(self, shape: tuple[int, ...], pupil: Pupil) -> tuple[np.ndarray, np.ndarray]:
        """Each of the window's rows' and columns' frequency from the pupil's centre, shaped to broadcast."""
        along_y, along_x = offsets(shape, pupil)
        return along_y[self.rows], along_x[:, self.columns]

    def cut(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum[..., self.rows[:, None], self.columns] * self.aperture


def _span(centre: float, occupied: np.ndarray) -> np.ndarray:
    size = len(occupied)
    middle = round(centre * size)
    reach = np.abs((np.flatnonzero(occupied) - middle + size // 2) % size - size // 2).max(initial=0)
    length = min(2 * int(reach) + 1, size)
    return (middle + np.arange(length) - length // 2) % size


def flipped(values: np.ndarray) -> np.ndarray:
    """Turned half a circle about [ny // 2, nx // 2]."""
    return np.roll(values[..., ::-1, ::-1], [1 - size % 2 for size in values.shape[-2:]], axis=(-2, -1))
