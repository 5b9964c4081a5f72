"""Use the general solver with no lidar: estimate reflectivity from speckle, with a majorized data agent."""

import numpy as np

import napari_clamp as clamp

SIGMA2, PENALTY = 0.1, 0.5
rng = np.random.default_rng(0)
power = rng.exponential([0.5, 1.0, 2.0, 4.0], size=(16, 4)).mean(axis=0)  # of 16 looks at four pixels


def data_agent(w: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """The proximal map of log r + power / r, with the concave log r replaced by its tangent at `previous`."""
    cubics = zip(SIGMA2 / previous - w, -SIGMA2 * power, strict=True)
    return np.array([np.roots([1, square, 0, constant]).real.max() for square, constant in cubics])


def prior_agent(w: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """The exact proximal map of PENALTY * r, for r >= 0."""
    return np.maximum(w - SIGMA2 * PENALTY, 0)


estimate = clamp.MajorizedMACE([data_agent, prior_agent], start=power).solve(iterations=2000, tolerance=1e-8)
exact = (np.sqrt(1 + 4 * PENALTY * power) - 1) / (2 * PENALTY)  # minimises the sum of the two functions
print("Equilibrium:", estimate.round(4))
print("Minimiser:  ", exact.round(4))
