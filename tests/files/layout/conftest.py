from functools import cache

import numpy as np
import pytest

SIDE = 48
Y, X = np.indices((SIDE, SIDE)) / SIDE
FY, FX = np.meshgrid(np.fft.fftfreq(SIDE), np.fft.fftfreq(SIDE), indexing="ij")
BLOB, SLOPE = 1.0 * (np.hypot(Y - 0.5, X - 0.45) < 0.35), 0.2 + 0.3 * X + 0.1 * Y


def surfaces(scene, rng):
    """Depth, as a share of the range, and reflectivity."""
    spots = 1.0 * (rng.permutation(SIDE**2).reshape(SIDE, SIDE) < 12)
    return {
        "slope": [(SLOPE, BLOB)],
        "smooth": [(SLOPE, BLOB)],
        "plate": [(0.3 + 0 * X, BLOB)],
        "zero depth": [(0 * X, BLOB)],
        "points": [(rng.random(X.shape), spots)],
        "glints": [(SLOPE, BLOB + 300 * spots)],
        "rough": [(rng.normal(SLOPE, 0.1), BLOB)],
        "two returns": [(SLOPE, BLOB), (SLOPE + 0.27, BLOB)],
        "foliage": [(rng.random(X.shape), BLOB) for _ in range(6)],
    }[scene]


@cache
def record(scene="slope", looks=4, frames=14, faults=(), snr=20, correlation=0.0, demodulated=False, exposures=1):
    """12-bit holograms, or pupil data. The camera takes `exposures` frames at each step of the chirp."""
    rng = np.random.default_rng(looks * frames)
    steps, sweep = np.arange(frames)[:, None, None], np.linspace(-1, 1, frames)[:, None, None]
    steps = steps + 0.8 * (sweep**2 - 1 / 3) * ("bend" in faults)
    field = 0
    for depth, reflectivity in surfaces(scene, rng):
        speckle = rng.normal(size=(looks, 1, SIDE, SIDE, 2)) @ [1, 1j]
        speckle = correlation * speckle[:1] + np.sqrt(1 - correlation**2) * speckle
        speckle = 1 + 0.02 * speckle if scene == "smooth" else speckle
        field = field + speckle * np.sqrt(reflectivity) * np.exp(-2j * np.pi * steps * depth)
    a, b, c = rng.normal(size=(3, looks, 1, 1, 1))
    phases = {
        "hops": rng.uniform(0, 7, (looks, frames, 1, 1)),
        "vibration": 2 * np.sin((6 + 2 * a) * sweep + 3 * b),
        "drift": 9 * (a * FY + b * FX) + 0.1 * c * steps,
        "turbulence": 1.5 * (np.sin(15 * FY + 3 * a) + np.sin(12 * FX + 3 * b) + np.sin(20 * (FX + FY) + 3 * c)),
    }
    disk = np.hypot(FY, FX) < 0.23
    pupil = np.fft.fft2(field) * disk * np.exp(1j * sum(phases.get(fault, 0) for fault in faults))
    pupil = (pupil / np.sqrt(np.mean(abs(pupil) ** 2))).repeat(exposures, 1)
    laser = (1 - 0.6 * sweep**2 * ("droop" in faults)).repeat(exposures, 0)
    noise = rng.normal(0, np.sqrt(10 ** (-snr / 10) / disk.mean()), (*pupil.shape, 2))
    if demodulated:
        made = (laser * np.fft.fftshift(pupil, (2, 3)) + noise @ [0.7, 0.7j]).astype(np.complex64)
    else:
        fringes = np.fft.ifft2(pupil, norm="ortho") * np.exp(0.5j * np.pi * SIDE * (Y + X))
        gain = 0.1 / np.sqrt(np.mean(abs(fringes) ** 2, (0, 1)).max() + noise.var())
        beam = np.exp(-((Y - 0.4) ** 2 + (X - 0.6) ** 2) / 1.5) if "camera" in faults else 1
        made = (1900 * (laser * abs(beam + gain * fringes) ** 2 + gain * noise[..., 0])).clip(0, 4095)
        made = through_a_bad_camera(made, rng) if "camera" in faults else made.astype(np.uint16)
    if "nan" in faults:
        made = made.astype(np.result_type(made, np.float32))
        made[..., 20, 25], made[..., 27, 19] = np.nan, np.inf
    made.flags.writeable = False
    return made


def through_a_bad_camera(counts, rng):
    """Uneven gain, dead and hot pixels, some that wrap round under zero, and a frame counter."""
    counts, luck = (counts * rng.normal(1, 0.02, X.shape) + 100).astype(np.uint16), rng.random(X.shape)
    counts[..., luck < 0.003], counts[..., luck > 0.998] = 0, 4095
    counts[..., [9, 22, 30], [31, 20, 26]] = rng.integers(-3, 4, (*counts.shape[:2], 3)).astype(np.uint16)
    counts[..., 0, 0] = 30000 + 53 * np.arange(counts[..., 0, 0].size).reshape(counts.shape[:2])
    return counts


@pytest.fixture(scope="session")
def bench():
    return record
