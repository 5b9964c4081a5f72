"""Descending the cost. The transforms run on the device, and the few coefficients stay with the optimiser."""

from collections.abc import Callable

import numpy as np

from napari_clamp.calibration.phase.modes import Modes
from napari_clamp.calibration.phase.sharpness import Cost

FIRST_STEP = 0.5  # the length of the optimiser's first trial, in coefficients of about a radian


def minimise(
    cost: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, evaluations: int, first_step: float
) -> np.ndarray:
    """L-BFGS, for about this many evaluations of the cost and its gradient."""
    from scipy.optimize import minimize

    def flat(steps: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost(start + first_step * steps.reshape(start.shape))
        return value, first_step * gradient.ravel()

    options = {"maxfun": evaluations, "ftol": 0, "gtol": 0, "maxls": 5, "maxcor": 20}
    found = minimize(flat, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    return start + first_step * found.x.reshape(start.shape)


def fit(
    cost: Cost,
    modes: Modes,
    base: np.ndarray,
    evaluations: int,
    start: np.ndarray | None = None,
    stiffness: np.ndarray | float = 0.0,
    first_step: float = FIRST_STEP,
) -> np.ndarray:
    """The coefficients of what to add to the phase `base`. A Gaussian prior of this `stiffness` holds them to zero."""

    def posterior(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        slope, pull = cost(base + modes.phase(coefficients)), stiffness * coefficients
        return slope.cost + (pull * coefficients).sum() / 2, modes.gradient(slope.gradient) + pull

    coefficients = np.zeros(modes.shape)
    if start is not None:  # of coarser modes
        coefficients[:, *(slice(size) for size in start.shape[1:])] = start
    return minimise(posterior, coefficients, evaluations, first_step)
