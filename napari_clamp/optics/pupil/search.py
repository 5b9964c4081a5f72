"""Find the pupil in a hologram's spectrum, with no help."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Pupil
from napari_clamp.optics.disk import inside, is_default_sideband, twin, twin_distance, wrap
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.pupil.binning import without_streaks
from napari_clamp.optics.pupil.depth_gating import gated_spectrum
from napari_clamp.optics.pupil.disk_search import guess_disks, is_island
from napari_clamp.optics.pupil.edge_fit import Edge, fit_edge
from napari_clamp.optics.pupil.peak_search import find_hill
from napari_clamp.optics.spectrum import Survey

CLEAR_EDGE = 2.0  # a step of this many standard deviations of one bin places the whole mask
SURE_EDGE = 6.0  # under this significance, the circle is often off by a bin or more


class Found(NamedTuple):
    pupil: Pupil
    has_edge: bool  # or else it is a hill, whose radius is a guess
    notes: list[str]


def find_pupil(frames: Frames, spectra: Survey) -> Found:
    """The default sideband, and a note if its circle is in doubt."""
    edges: list[Edge] = []
    for view in _views(frames, spectra):
        if (edge := _best_edge(_searchable(view))) and not any(_overrules(earlier, edge) for earlier in edges):
            edges.append(edge)
            if edge.clarity > CLEAR_EDGE:
                break
    # Among faint edges size counts too, as noise fakes a small disk far more easily than a large one.
    best = max(edges, key=lambda edge: (edge.clarity > CLEAR_EDGE, edge.clarity * edge.pupil.radius), default=None)
    # In one frame, a low step may as well be a photograph's.
    if best and best.significance >= SURE_EDGE and (spectra.varying is not None or best.clarity > CLEAR_EDGE):
        return Found(_default_sideband(best.pupil, frames.shape), True, [])
    if best is None or _is_peak(spectra.total, best.pupil):
        for power in (spectra.varying, spectra.total):
            if power is not None and power.any() and (hill := find_hill(_searchable(power))):
                doubt = "The sideband has no sharp edge, so the pupil's radius is a guess. Check it on the spectrum."
                return Found(_default_sideband(hill, frames.shape), False, [doubt])
    if best:
        doubt = "The pupil barely stands above the noise, so its circle may be off. Check it on the spectrum."
        return Found(_default_sideband(best.pupil, frames.shape), True, [doubt])
    raise InputError(
        "the frames have no fringes: their spectrum shows no sideband, so they are not off-axis holograms, "
        "or are too faint. If you know where the pupil is, give it "
        + Message("(", Setting("pupil", placeholder="FY FX RADIUS"), ").")
    )


def _views(frames: Frames, spectra: Survey) -> Iterator[np.ndarray]:
    # The halo and fixed patterns lie at zero depth, so look without it first. But so may the whole scene.
    if spectra.varying is not None:
        yield spectra.varying
    if spectra.total.any():
        yield spectra.total
    if spectra.varying is not None and (gated := gated_spectrum(frames)) is not None:
        yield gated


def _searchable(power: np.ndarray) -> np.ndarray:
    return without_streaks(power / power.mean() + 1e-6)  # data with no noise still needs a floor


def _best_edge(power: np.ndarray) -> Edge | None:
    edges: list[Edge] = []
    for guess in guess_disks(power):
        if any(_alike(guess, edge.pupil) for edge in edges):
            continue
        if _is_pupil(edge := fit_edge(power, guess, hologram=True), power):
            edges.append(edge)
    return max(edges, key=lambda edge: edge.significance, default=None)


def _alike(first: Pupil, second: Pupil) -> bool:
    return bool(abs(wrap(np.subtract(first, second))).max() < 0.15 * second.radius)


def _overrules(earlier: Edge, later: Edge) -> bool:
    """A few glints interfere in the gated view, which can move the disk, so it takes a clear edge to contradict."""
    contradicts = later.pupil.radius < 1.2 * earlier.pupil.radius and not _alike(later.pupil, earlier.pupil)
    return contradicts and earlier.significance >= SURE_EDGE and later.clarity <= CLEAR_EDGE


def _is_pupil(edge: Edge, power: np.ndarray) -> bool:
    """A photograph's spectrum has slight steps too, so a step on a slope, or with next to no power, needs proof."""
    if not edge.sharp or edge.significance < 3 or not is_island(power, edge.pupil, without_halo=True):
        return False
    if edge.clarity > CLEAR_EDGE and edge.significance > SURE_EDGE:
        return True
    if is_island(power, edge.pupil, without_halo=False):
        return edge.share > 0.0005
    return edge.significance > SURE_EDGE and edge.share > 0.005 and twin_distance(edge.pupil) > 1.8 * edge.pupil.radius


def _is_peak(power: np.ndarray, pupil: Pupil) -> bool:
    """Whether a disk may be only the top of a hill that noise has drowned. Speckle's brightest of n bins is log n."""
    disk = power[inside(power.shape, pupil)]
    return bool(disk.size < 40 or disk.max() > (np.log(disk.size) + 8) * disk.mean())


def _default_sideband(pupil: Pupil, shape: tuple[int, int]) -> Pupil:
    fy, fx, radius = map(float, pupil if is_default_sideband(pupil, shape) else twin(pupil))
    return Pupil(0.5 if fy == -0.5 else fy, 0.5 if fx == -0.5 else fx, radius)
