"""Simulate a scene, and score the conventional image and two priors against its ground truth."""

import numpy as np

import napari_clamp as clamp

recording = clamp.sample("train", size=32)
truth = recording.truth


def psnr(volume: np.ndarray) -> float:
    """In dB, at the volume's best scale. The truth's peak is 1."""
    scale = np.vdot(volume, truth) / np.vdot(volume, volume)
    return -10 * np.log10(np.mean((scale * volume - truth) ** 2))


# With no shift in depth, a volume lies on the truth's own grid.
common = clamp.Settings(center_depth=False)
results = {
    "speckle average": clamp.reconstruct(recording, common, method="speckle-average"),
    "tv": clamp.reconstruct(recording, common, prior="tv"),
    "guided": clamp.reconstruct(recording, common, prior="guided"),
}
scores = {name: psnr(result.volume) for name, result in results.items()}
for name, score in scores.items():
    print(f"{name:16} {score:5.1f} dB")
