"""`napari-clamp benchmark`: speed and memory, as ratios within one run."""

import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import ClampError, InputError
from napari_clamp.pipeline.calibration import calibrated
from napari_clamp.pipeline.command import flag_of
from napari_clamp.pipeline.measurement import measure
from napari_clamp.simulation import sample

PARTS = {
    "iteration": "one iteration against its floor, and the wait for the first picture",
    "methods": "the default against clamp-paper: iterations, time to finish, and time to reach a given quality",
    "scaling": "time and memory of a whole process, and with ten times the voxels or the looks",
    "calibration": "what self-calibration adds to a whole process, with no fault and with several",
    "camera": "time and memory with the paper's full camera, 512 x 640; needs 12 GB",
}
LOOKS = 9
REPEATS = 3


class Figure(NamedTuple):
    part: str
    name: str
    value: float
    unit: str
    target: str = ""


Row = tuple[str, float, str, str]


def run_benchmark(parts: Iterable[str], size: int = 128, announce: Callable[[str], None] = print) -> list[Figure]:
    """Everything is measured on the simulated train, `size` pixels a side and half as many frames."""
    from napari_clamp.studies import timing  # loads torch

    runners = {
        "iteration": timing.iteration,
        "methods": timing.methods,
        "scaling": _scaling,
        "calibration": _calibration,
        "camera": _camera,
    }
    figures = []
    for part in parts:
        if part not in runners:
            raise InputError(f"The benchmark has no part named {part!r}. Choose from {', '.join(PARTS)}.")
        announce(f"Measuring {PARTS[part]}")
        figures += [Figure(part, *row) for row in runners[part](size)]
    return figures


def _scaling(size: int) -> Iterator[Row]:
    looks = sample("train", size=size, looks=10 * LOOKS).frames
    seconds, memory = np.median([_whole_process(looks[:LOOKS]) for _ in range(REPEATS)], axis=0)
    yield "whole process", seconds, "s", ""
    yield "peak memory", memory, "GB", "at most 1.5"
    for name, frames in (("looks", looks), ("voxels", _mosaic(looks, 2, 5))):
        larger = _whole_process(frames)
        yield f"ten times the {name}: time", larger[0] / seconds, "times", "at most 13"
        yield f"ten times the {name}: memory", larger[1] / memory, "times", "at most 10"


def _calibration(size: int) -> Iterator[Row]:
    from napari_clamp.studies.calibration import FIELD

    clean, faulty = sample("train", size=size).frames, sample("train", size=size, looks=3 * LOOKS, **FIELD)
    runs = [partial(_whole_process, clean, flag_of("calibrate"), "off")]
    runs += [partial(_whole_process, frames) for frames in (clean, faulty.frames[:LOOKS])]
    (off, _), (auto, _), (field, memory) = np.median([[run() for run in runs] for _ in range(REPEATS)], 0)
    yield "whole process, with calibration off", off, "s", ""
    yield "added by finding nothing", 100 * (auto / off - 1), "%", "at most 15"
    yield "with hops, turbulence and drift, over a clean run", field / auto, "times", "at most 3"
    yield "its peak memory", memory, "GB", "at most 1.5"
    measurement = measure(faulty, Settings())
    few = replace(measurement, samples=measurement.samples[:LOOKS])
    _, some, many = (seconds_of(partial(calibrated, looks, Settings())) for looks in (few, few, measurement))
    yield "calibrating three times the looks", many / some, "times", "about 3"


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _camera(size: int) -> Iterator[Row]:
    seconds, memory = _whole_process(_mosaic(sample("train", size=size, looks=20 * LOOKS).frames, 4, 5))
    yield "whole process", seconds, "s", ""
    yield "peak memory", memory, "GB", "under 12"


def _mosaic(looks: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """A larger frame, tiled with the scene. Each tile has looks of its own, or the spectrum would be a comb.

    Speckle that came again in another look, a tile further on, would rightly be taken for drift.
    """
    order = itertools.count(step=LOOKS)
    return np.block([[np.roll(looks, next(order), 0)[:LOOKS] for _ in range(columns)] for _ in range(rows)])


def _whole_process(frames: np.ndarray, *flags: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of `napari-clamp reconstruct` with these flags."""
    import psutil

    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as messages:
        np.save(source := Path(folder, "holograms.npy"), frames)
        command = [sys.executable, "-m", "napari_clamp", "reconstruct", source, "-o", Path(folder, "volume.npy")]
        began, peak = time.perf_counter(), 0
        with psutil.Popen([*command, *flags], stdout=subprocess.DEVNULL, stderr=messages) as process:
            while process.poll() is None:
                with suppress(psutil.Error):
                    # On Windows a virtual environment's python is a launcher, and its child does the work.
                    family = [process, *(process.children() if sys.platform == "win32" else ())]
                    peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(0.01)
        seconds = time.perf_counter() - began
        if process.returncode:
            messages.seek(0)
            raise ClampError(f"The benchmark's reconstruction failed: {messages.read()[-600:].strip()}")
    return seconds, peak / 1e9
