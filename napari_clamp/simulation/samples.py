"""The scenes built in code, and the one call that simulates any of them, or a mesh file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from napari_clamp.config.instrument import PRESETS
from napari_clamp.errors import InputError
from napari_clamp.model import Recording, SampleKey
from napari_clamp.simulation.holography import Camera, record
from napari_clamp.simulation.meshes import load_mesh, render_mesh
from napari_clamp.simulation.options import SimulationOptions
from napari_clamp.simulation.surface import SAMPLES_PER_VOXEL

PAPER_CAMERA = Camera(PRESETS["paper-simulation"], size=128, frames=64)


class Sample(NamedTuple):
    """A scene's title, camera and pose, in degrees, and the faults that it has unless the options say otherwise."""

    title: str
    camera: Camera
    yaw: float
    pitch: float
    fill: float = 0.86
    toy: str | None = None  # the function in toys.py that builds it, if that has not the sample's name
    faults: Mapping[str, float] = MappingProxyType({})


SAMPLES = {
    "train": Sample("Toy train (simulated)", PAPER_CAMERA, yaw=32, pitch=12),
    "nut": Sample("Hex nut (simulated)", Camera(PRESETS["paper-nut"], size=80, frames=46), yaw=0, pitch=-42),
    "car": Sample("Toy car (simulated)", Camera(PRESETS["paper-car"], size=128, frames=28), yaw=20, pitch=14),
    "chart": Sample("Resolution chart (simulated)", PAPER_CAMERA, yaw=6, pitch=0),
}
CLEAN_SAMPLES = tuple(SAMPLES)
SAMPLES["shaky"] = SAMPLES["train"]._replace(
    title="Toy train on a shaky bench (simulated)",
    toy="train",
    faults={"vibration": 1.5, "drift": 1.0, "bend": 0.5, "aberration": 0.8},
)
MESH_FILE = Sample("Mesh", PAPER_CAMERA, yaw=35, pitch=20, fill=0.8)


def sample(name: str, **options: Any) -> Recording:
    """Simulate holograms of a built-in scene.

    Args:
        name: "train", "nut", "car", "chart", or "shaky", which is the train recorded with phase errors.
        **options: Those of `napari-clamp simulate`: `size` (camera pixels a side), `frames`, `looks`, `yaw`, `pitch`
            and `roll` (in degrees), `light` ("dim" or "bright"), `snr` (in dB), `correlation` (from 0 to 1),
            `seed`, and the faults: `vibration` and `aberration` (in rad rms), `hops` (True or False), `bend` (in
            frequency steps), `turbulence` (D/r0) and `drift` (in voxels rms).

    Returns:
        8-bit holograms, as (look, frame, y, x), with their instrument and their (z, y, x) `truth`.

    Raises:
        InputError: There is no such sample, or an option is out of range.
    """
    if name not in SAMPLES:
        raise InputError(f"There is no sample named {name!r}. Choose from {', '.join(SAMPLES)}.")
    return simulate(name, SimulationOptions.checked(**options))


def simulate(
    source: str | Path, options: SimulationOptions | None = None, should_stop: Callable[[], bool] = lambda: False
) -> Recording:
    """Holograms of a sample, by name, or of a mesh file. Raises InterruptedRunError once `should_stop` says so."""
    options = options or SimulationOptions()
    name, path = str(source), Path(source)
    if name in SAMPLES:
        from napari_clamp.simulation import toys

        setup = SAMPLES[name]
        mesh = getattr(toys, setup.toy or name)()
    elif not path.suffix and not path.exists():
        raise InputError(f"{name}: there is no such sample or file. Name a mesh file, or one of {', '.join(SAMPLES)}.")
    else:
        setup, mesh, name = MESH_FILE, load_mesh(path), path.stem
    camera = setup.camera.resized(options.size, options.frames)
    camera.check_fits(options.looks)
    surface = render_mesh(
        mesh,
        SAMPLES_PER_VOXEL * camera.truth_shape[-1],
        yaw=setup.yaw if options.yaw is None else options.yaw,
        pitch=setup.pitch if options.pitch is None else options.pitch,
        roll=options.roll or 0.0,
        fill=setup.fill,
        depth_per_width=camera.depth_per_width,
    )
    if not surface.reflectivity.any():
        raise InputError(f"{source}: nothing of it shows in this pose, as it is seen edge-on. Change the yaw or pitch.")
    key = SampleKey(name, options.model_dump(exclude_defaults=True)) if str(source) in SAMPLES else None
    own = {fault: size for fault, size in setup.faults.items() if getattr(options, fault) is None}
    return replace(record([surface], camera, options.model_copy(update=own), name, should_stop), sample=key)
