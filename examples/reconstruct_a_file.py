"""Read holograms from a file, reconstruct them, and save the result and a picture of its maps."""

from pathlib import Path

import numpy as np

import napari_clamp as clamp

# The instrument file beside it gives lengths in metres.
recording = clamp.load(Path(__file__).parents[1] / "sample_data" / "train.npy")
print("Frames, as (look, frame, y, x):", recording.frames.shape)

result = clamp.reconstruct(recording, q=1)  # a quick look; the default, q=2, is sharper
for note in result.notes:
    print("Note:", note)
near, far = np.nanpercentile(result.depth_map, [5, 95])
print(f"Most of the surface lies at depths from {near:.2f} to {far:.2f} {result.geometry.unit}.")

clamp.save(result, "train.clamp")
clamp.save(result, "train.png")
