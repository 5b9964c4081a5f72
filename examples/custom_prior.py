"""Use a function of your own as the prior, and watch the iteration converge."""

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_clamp as clamp


def smooth_across(volume: np.ndarray) -> np.ndarray:
    """Blur a (z, y, x) volume sideways, but not in depth."""
    return gaussian_filter(volume, sigma=(0, 0.5, 0.5))


def report(run) -> None:
    if run.history:  # it is empty at the first guess
        last = run.history[-1]
        print(f"Iteration {last.iteration}: convergence error {last.convergence_error:.4f}")


recording = clamp.sample("train", size=32)
result = clamp.reconstruct(recording, prior=smooth_across, sigma2=0.01, iterations=8, on_progress=report)
