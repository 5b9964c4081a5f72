"""`napari-clamp train`: both networks in turn, into one weights file."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from napari_clamp import __version__
from napari_clamp.errors import InputError
from napari_clamp.networks.weight_files import NETWORKS, load_network, prefixed, write_tensors
from napari_clamp.training.losses import Objective, denoiser_losses, guided_losses
from napari_clamp.training.scenes import SceneMaker, random_scene
from napari_clamp.training.trainer import Trainer

OBJECTIVES: dict[str, Objective] = {"guided": guided_losses, "denoiser": denoiser_losses}
STEPS = {"guided": 22000, "denoiser": 4000}
FINE_TUNING_STEPS = 2000
Report = Callable[[str, int, int, float], None]  # network, step, steps, loss


def train(
    output: Path,
    networks: Sequence[str] = tuple(NETWORKS),
    steps: int | None = None,
    seed: int = 0,
    meshes: Path | None = None,
    report: Report = lambda *_: None,
) -> None:
    """Train from nothing or, given a folder of meshes, fine-tune the shipped weights. The same call resumes."""
    if output.suffix.lower() != ".safetensors" or output.is_dir():
        raise InputError(f"{output}: weights are written to a file whose name ends in .safetensors.")
    if not output.absolute().parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist. Make it, or choose another.")
    if unknown := set(networks) - set(NETWORKS):
        raise InputError(f"There is no network named {unknown.pop()!r}. Choose from {', '.join(NETWORKS)}.")
    maker: SceneMaker = random_scene
    if meshes:
        from napari_clamp.training.mesh_scenes import MeshScenes

        maker = MeshScenes(meshes, seed)
    tensors: dict[str, torch.Tensor] = {}
    notes = {"software_version": __version__}
    checkpoints = {name: output.with_name(f"{output.name}.{name}-checkpoint") for name in networks}
    for name, checkpoint in checkpoints.items():
        length = steps or (FINE_TUNING_STEPS if meshes else STEPS[name])
        torch.manual_seed(seed)
        network = load_network(name) if meshes else NETWORKS[name]()
        options = f"--network {name} --seed {seed}" + (f" --meshes {meshes.resolve().name}" if meshes else "")
        trainer = Trainer(network, 2e-4 if meshes else 2e-3, checkpoint, options)
        trainer.run(OBJECTIVES[name], maker, length, seed, functools.partial(_report, report, name, length))
        tensors |= prefixed(name, {key: value.half() for key, value in trainer.averaged.state_dict().items()})
        notes[name] = f"napari-clamp train {options} --steps {trainer.step}"
    write_tensors(output, tensors, notes)
    for checkpoint in checkpoints.values():
        checkpoint.unlink()


def _report(report: Report, name: str, steps: int, step: int, loss: float) -> None:
    report(name, step, steps, loss)
