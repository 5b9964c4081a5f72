"""Where to compute, and how much at once."""

import functools
import shutil
from pathlib import Path
from typing import NamedTuple

import torch
from torch.nn import functional

from napari_clamp.errors import InputError

WORKING_BYTES = 64  # a voxel, for each look in flight


class Device(NamedTuple):
    torch: torch.device
    name: str
    notes: tuple[str, ...] = ()


CPU = Device(torch.device("cpu"), "CPU")


def choose_device(wanted: str = "auto") -> Device:
    """The device asked for or, for auto, the best that works."""
    if wanted == "cpu":
        return CPU
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if wanted == "auto":
        wanted = next((kind for kind, found in present.items() if found), "")
        if not wanted:
            return CPU._replace(notes=_unused_card())
    device = torch.device(wanted)
    if not present[device.type] or (device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count()):
        raise InputError(" ".join([f"There is no {wanted} device here. Use the device auto or cpu.", *_unused_card()]))
    if fault := _fault(device):
        return CPU._replace(notes=(f"Running on the CPU, because {wanted} failed a small trial: {fault}",))
    return Device(device, torch.cuda.get_device_name(device) if device.type == "cuda" else "Apple GPU")


def _has_nvidia_card() -> bool:
    return Path("/proc/driver/nvidia/version").exists() or shutil.which("nvidia-smi") is not None


def _unused_card() -> tuple[str, ...]:
    if not _has_nvidia_card():
        return ()
    if torch.version.cuda is None:
        return ("An NVIDIA card is present, but this torch is a CPU build. Install a CUDA build from pytorch.org.",)
    return ("An NVIDIA card is present, but torch cannot reach it. Its driver may be too old for this torch.",)


@functools.cache
def _fault(device: torch.device) -> str:
    """What goes wrong with the two operations that backends most often lack, if anything."""
    try:
        ones = torch.ones(1, 1, 4, 4, 4, device=device)
        spectrum = torch.fft.fftn(torch.complex(ones, ones), dim=(-3, -2, -1))
        totals = float(spectrum.real.sum()), float(functional.conv3d(ones, ones).sum())
    except (RuntimeError, TypeError, AssertionError) as error:
        return str(error).partition("\n")[0] or type(error).__name__
    return "" if all(abs(total - 64) < 0.1 for total in totals) else "it gave wrong answers"


def free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return (
            torch.cuda.mem_get_info(device)[0]
            + torch.cuda.memory_reserved(device)
            - torch.cuda.memory_allocated(device)
        )
    return torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()


def looks_that_fit(device: torch.device, voxels: int) -> int:
    """A processor is fastest on what stays in its cache; a GPU, on as much as half of its free memory holds."""
    room = 2**23 if device.type == "cpu" else free_bytes(device) // 2
    return min(max(1, room // (WORKING_BYTES * voxels)), 64)


def release(device: torch.device) -> None:
    """Hand torch's cached memory back, for other programs to use."""
    if device.type == "cuda":
        torch.cuda.empty_cache()
    elif device.type == "mps":
        torch.mps.empty_cache()
