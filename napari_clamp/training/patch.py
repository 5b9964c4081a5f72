"""The patch on which training scenes are drawn, and the textures that they share."""

from typing import NamedTuple

import numpy as np

FINE = 2  # samples per voxel, each way: real surfaces are finer than the grid


class Sheet(NamedTuple):
    """One return per fine sample. Reflectivity is zero where there is none."""

    depth: np.ndarray  # in voxels
    reflectivity: np.ndarray


class Patch:
    """Coordinates in voxels, centred on the patch, with the random choices made on it."""

    def __init__(self, height: int, width: int, rng: np.random.Generator) -> None:
        self.rng, self.height, self.width = rng, height, width
        y, x = np.indices((FINE * height, FINE * width), np.float32) / FINE
        self.y, self.x = y - height / 2, x - width / 2

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def turned(self, angle: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates about a random point, at an angle that is often square to the grid."""
        if angle is None:
            angle = self.rng.integers(2) * np.pi / 2 if self.chance(0.35) else self.rng.uniform(0, np.pi)
        y, x = self.y - self.rng.uniform(-0.5, 0.5) * self.height, self.x - self.rng.uniform(-0.5, 0.5) * self.width
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        return cos * x + sin * y, cos * y - sin * x

    def clouds(self, length: float) -> np.ndarray:
        """A random field of unit deviation, correlated over about `length` voxels."""
        fy, fx = np.fft.fftfreq(self.y.shape[0], 1 / FINE)[:, None], np.fft.rfftfreq(self.y.shape[1], 1 / FINE)
        squared = (2 * np.pi * length) ** 2 * (fy**2 + fx**2)
        gain = np.exp(-squared / 4) if self.chance(0.5) else (1 + squared) ** -self.rng.uniform(0.8, 1.6)
        gain[0, 0] = 0
        field = np.fft.irfft2(np.fft.rfft2(self.rng.normal(size=self.y.shape)) * gain, self.y.shape)
        return (field / (field.std() + 1e-30)).astype(np.float32)

    def plane(self, steepness: float) -> np.ndarray:
        slope_y, slope_x = self.rng.normal(0, steepness, 2)
        return float(slope_y) * self.y + float(slope_x) * self.x

    def ripple(self) -> np.ndarray:
        """A grating from -1 to 1, at any angle and down to the finest period that the aperture passes."""
        u, v = self.turned(self.rng.uniform(0, np.pi) if self.chance(0.7) else None)
        period = self.log_uniform(2.4, 9)
        if self.chance(0.2):
            u = np.hypot(u, v + self.log_uniform(1, 100))
        elif self.chance(0.2):
            u = u + self.clouds(12) * self.log_uniform(0.3, 2)
        wave = np.cos(2 * np.pi / period * u)
        if self.chance(0.1):
            return wave * np.cos(2 * np.pi / period * v)
        return (wave, np.arcsin(wave) * (2 / np.pi), np.tanh(3 * wave))[self.rng.choice(3, p=[0.6, 0.2, 0.2])]

    def paint(self) -> np.ndarray:
        """An albedo from 0 to 1: printed marks, blotches or shading."""
        style = self.rng.integers(6)
        dark = 0.0 if self.chance(0.2) else self.log_uniform(0.04, 0.7)
        if style == 0:
            shading = np.exp(self.rng.uniform(0.1, 0.7) * self.clouds(self.log_uniform(1, 12)))
            return shading / np.quantile(shading, 0.95)
        if style == 1:
            return np.where(self.clouds(self.log_uniform(1.5, 10)) > self.rng.normal(0, 0.5), 1.0, dark)
        if style == 2:
            (u, v), side = self.turned(), self.log_uniform(2, 20)
            squares = np.floor(u / side).astype(int), np.floor(v / side).astype(int) * self.chance(0.6)
            if self.chance(0.4):
                return self.rng.uniform(0.05, 1, (16, 16))[squares[0] % 16, squares[1] % 16]
            return np.where((squares[0] + squares[1]) % 2, 1.0, dark)
        return self._marks(dark)

    def _marks(self, dark: float) -> np.ndarray:
        paper, ink = (1.0, dark) if self.chance(0.5) else (dark, 1.0)
        albedo = np.full(self.y.shape, paper)
        angle, coloured = 0.0 if self.chance(0.6) else self.rng.uniform(0, np.pi), self.chance(0.35)
        for _ in range(self.rng.integers(2, 14)):
            u, v = self.turned(angle + self.rng.integers(2) * np.pi / 2)
            shape, half = self.rng.integers(8), self.log_uniform(2, 18)
            mark = (abs(u) < half) & (abs(v) < self.log_uniform(1, 18))
            if shape < 3:
                bar = self.log_uniform(1, 8)
                mark = (
                    (u > 0) & (u < bar * self.rng.choice([5, 5, 9, 40])) & (u % (2 * bar) < bar) & (abs(v) < half + bar)
                )
            elif shape == 3:
                mark = abs(np.hypot(u, v) - half * self.rng.random()) < self.log_uniform(0.7, 8)
            elif shape == 4 and self.chance(0.4):
                mark = np.sin(np.arctan2(u, v) * self.rng.integers(4, 24)) > 0
            albedo[mark] = self.rng.uniform(0.05, 1) if coloured else ink
        return albedo


def facing(depth: np.ndarray) -> np.ndarray:
    """The cosine between a height field's normal and the line of sight."""
    slope_y, slope_x = np.gradient(depth, 1 / FINE)
    return 1 / np.sqrt(1 + slope_y**2 + slope_x**2)
