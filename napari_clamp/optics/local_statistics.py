"""Statistics of an image over blocks and smooth trends, and how far chance takes them."""

import math

import numpy as np


def blocks(image: np.ndarray, side: int) -> np.ndarray:
    """The image cut into squares, as (row, column, pixel). The last ones are filled out by reflection."""
    padded = np.pad(image, [(0, -size % side) for size in image.shape], mode="symmetric")
    rows, columns = (size // side for size in padded.shape)
    return padded.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)


def local_median(image: np.ndarray, side: int = 8) -> np.ndarray:
    """For every pixel, the median of its block."""
    return np.median(blocks(image, side), axis=2).repeat(side, 0).repeat(side, 1)[: len(image), : image.shape[1]]


def robust_deviation(values: np.ndarray) -> float:
    """The standard deviation that the middle half of the values suggests."""
    return 1.4826 * float(np.median(abs(values - np.median(values))))


def trend_terms(y: np.ndarray, x: np.ndarray, degree: int) -> list[np.ndarray]:
    """The monomials up to this total degree, for coordinates that broadcast against each other."""
    return [y**i * x**j for i in range(degree + 1) for j in range(degree + 1 - i)]


def chance_ratio(samples: float, deviations: float) -> float:
    """What a mean of exponential variables reaches by chance, over its expectation (Wilson and Hilferty)."""
    return max(1 - 1 / (9 * samples) + deviations / (3 * math.sqrt(samples)), 0) ** 3
