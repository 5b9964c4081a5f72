"""The phase errors of an imperfect instrument, each drawn from its physics."""

import math
from typing import NamedTuple

import numpy as np

from napari_clamp.simulation.options import SimulationOptions

RESONANCES = 3
LAG = 0.4  # of a chirp: how long the laser takes to follow its drive
ARM_MISMATCH = 1.3  # depth ranges by which the scene's path is longer than the reference arm
HIGHEST_ORDER = 4  # of the lens's aberrations
SCREEN_WIDTH = 6  # pupils


class PhaseErrors(NamedTuple):
    """One recording's draw of every fault."""

    bend: np.ndarray  # (frame,): how far each frequency is from an even step, in steps
    pistons: np.ndarray  # (look, frame), in radians
    screens: np.ndarray  # (look, y, x), in radians


def draw_errors(options: SimulationOptions, frames: int, bins: np.ndarray, radius: float) -> PhaseErrors:
    """For a pupil of this `radius` on these `bins`. No fault changes the speckle, or another fault's draw."""
    shake, hop, move, tune, lens, air = np.random.default_rng([options.seed, 2]).spawn(6)
    looks, v, u = options.looks, bins[:, None] / radius, bins / radius
    bend = (options.bend or 0) * _bend(frames, tune)
    pistons = (options.vibration or 0) * _vibration(looks, frames, shake) - 2 * np.pi * ARM_MISMATCH * bend
    if options.hops:
        pistons += hop.uniform(-np.pi, np.pi, pistons.shape)
    dz, dy, dx = (options.drift or 0) * _wander(looks, move).T  # voxels at q = 2
    pistons -= np.pi * dz[:, None] * (np.arange(frames) + bend) / frames
    screens = -np.pi / 2 * (dy[:, None, None] * v + dx[:, None, None] * u)
    if options.aberration:
        screens += options.aberration * _lens_error(v, u, lens)
    if options.turbulence:
        screens += [_kolmogorov(len(bins), 2 * radius / options.turbulence, air) for _ in range(looks)]
    return PhaseErrors(bend, pistons, screens)


def _unit_rms(values: np.ndarray, axis: int) -> np.ndarray:
    values = values - values.mean(axis, keepdims=True)
    return values / (np.sqrt(np.mean(values**2)) or 1)


def _vibration(looks: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """A bench with a few damped resonances, from 1 to 8 cycles in a chirp, which a random force drives."""
    cycles = np.fft.rfftfreq(4 * frames, 1 / frames)
    natural = np.exp(rng.uniform(0, math.log(8), (RESONANCES, 1)))
    response = (natural / (natural**2 - cycles**2 + 0.2j * natural * cycles)).sum(axis=0)
    force = np.fft.rfft(rng.standard_normal((looks, 4 * frames)))
    return _unit_rms(np.fft.irfft(force * response)[:, :frames], axis=1)


def _wander(looks: int, rng: np.random.Generator) -> np.ndarray:
    """A random walk along (z, y, x)."""
    return _unit_rms(rng.standard_normal((looks, 3)).cumsum(axis=0), axis=0)


def _bend(frames: int, rng: np.random.Generator) -> np.ndarray:
    """A laser that lags behind its drive and rings a little, less the straight line that fits it. Its peak is 1."""
    if frames < 3:
        return np.zeros(frames)
    time = np.linspace(0, 1, frames)
    stray = np.exp(-time / LAG) + 0.02 * np.sin(2 * np.pi * (rng.uniform(1, 1.5) * time + rng.random()))
    stray -= np.polynomial.Polynomial.fit(time, stray, 1)(time)
    return stray / abs(stray).max()


def _lens_error(v: np.ndarray, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Zernike's terms from defocus on, the higher ones weaker, with an rms of 1."""
    from scipy.special import eval_jacobi

    r, angle = np.hypot(v, u), np.arctan2(v, u)
    error = np.zeros(r.shape)
    for n in range(2, HIGHEST_ORDER + 1):
        for m in range(n % 2, n + 1, 2):
            radial = r**m * eval_jacobi((n - m) // 2, 0, m, 2 * r**2 - 1)
            error += rng.standard_normal() / (n - 1) * radial * np.cos(m * angle + rng.uniform(0, 2 * np.pi))
    return error / error[r < 1].std()


def _kolmogorov(side: int, r0: float, rng: np.random.Generator) -> np.ndarray:
    """Phase whose structure function is 6.88 (r / r0)^(5/3), but for the tilt of eddies wider than the screen."""
    width = SCREEN_WIDTH * side
    squared = np.fft.fftfreq(width)[:, None] ** 2 + np.fft.rfftfreq(width) ** 2
    density = 0.023 * r0 ** (-5 / 3) * np.where(squared > 0, squared, np.inf) ** (-11 / 6)
    return np.fft.irfft2(np.fft.rfft2(rng.standard_normal((width, width))) * np.sqrt(density))[:side, :side]
