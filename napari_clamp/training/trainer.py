"""The optimiser's loop for one network, with checkpoints."""

import copy
from collections.abc import Callable
from pathlib import Path

import torch
from torch import nn

from napari_clamp.errors import ClampError, InputError
from napari_clamp.message import Message, Setting
from napari_clamp.networks.weight_files import prefixed, read_tensors, under, write_tensors
from napari_clamp.training.gradient_workers import GradientWorkers
from napari_clamp.training.losses import Objective
from napari_clamp.training.muon import Muon
from napari_clamp.training.scenes import SceneMaker

SAVE_EVERY = 250
WARM_UP = 100
AVERAGING = 0.997


class Trainer:
    """Muon for the convolutions and AdamW for the rest. The rate holds, then falls to zero over the last two thirds."""

    def __init__(self, network: nn.Module, rate: float, checkpoint: Path, recipe: str) -> None:
        self.network, self.rate, self.checkpoint, self.recipe = network.requires_grad_(True), rate, checkpoint, recipe
        self.averaged = copy.deepcopy(network).requires_grad_(False)
        self.step = 0
        kernels = [value for name, value in network.named_parameters() if name.endswith("kernel")]
        others = [value for name, value in network.named_parameters() if not name.endswith("kernel")]
        self.optimisers: dict[str, torch.optim.Optimizer] = {
            "muon": Muon(kernels, rate),
            "adam": torch.optim.AdamW(others, rate, betas=(0.9, 0.99), weight_decay=0, fused=True),
        }
        if checkpoint.exists():
            self._resume()

    def run(
        self, objective: Objective, maker: SceneMaker, steps: int, seed: int, report: Callable[[int, float], None]
    ) -> None:
        with GradientWorkers(self.network, objective, maker, (seed, self.step)) as workers:
            while self.step < steps:
                rate = self.rate * min((self.step + 1) / WARM_UP, 1, 1.5 * (1 - self.step / steps))
                with workers.next_gradient() as loss:
                    self._descend(rate)
                self.step += 1
                if self.step % SAVE_EVERY == 0 or self.step == steps:
                    self._save()
                report(self.step, loss)

    def _descend(self, rate: float) -> None:
        if not torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
            raise ClampError(
                Message(f"Training diverged at step {self.step}. Run it again with another ", Setting("seed"), ".")
            )
        for optimiser in self.optimisers.values():
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()
        for mean, value in zip(self.averaged.parameters(), self.network.parameters(), strict=True):
            mean.lerp_(value.detach(), max(1 - AVERAGING, 10 / (self.step + 10)))

    def _save(self) -> None:
        tensors = prefixed("network", self.network.state_dict()) | prefixed("averaged", self.averaged.state_dict())
        for name, optimiser in self.optimisers.items():
            for index, state in optimiser.state_dict()["state"].items():
                tensors |= prefixed(f"{name}.{index}", state)
        write_tensors(self.checkpoint, tensors, {"step": str(self.step), "recipe": self.recipe})

    def _resume(self) -> None:
        tensors, notes = read_tensors(self.checkpoint)
        if notes.get("recipe") != self.recipe:
            raise InputError(
                f"{self.checkpoint}: left by another training run ({notes.get('recipe')}). "
                "Repeat that run's options, or choose another output, or delete this file."
            )
        self.step = int(notes["step"])
        self.network.load_state_dict(under("network", tensors))
        self.averaged.load_state_dict(under("averaged", tensors))
        for name, optimiser in self.optimisers.items():
            saved = optimiser.state_dict()
            saved["state"] = {index: under(f"{name}.{index}", tensors) for index in saved["param_groups"][0]["params"]}
            optimiser.load_state_dict(saved)
