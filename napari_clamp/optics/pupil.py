"""Find the pupil in a hologram's spectrum, with no help."""

from collections.abc import Iterator

import numpy as np

from napari_clamp.errors import InputError
from napari_clamp.model import Pupil
from napari_clamp.optics.disk import carrier, inside, is_default_sideband, offsets, twin, twin_distance, wrap
from napari_clamp.optics.edge import Edge, fit_edge
from napari_clamp.optics.faint import gated_spectrum
from napari_clamp.optics.frames import Frames
from napari_clamp.optics.sideband import find_sideband, without_streaks
from napari_clamp.optics.spectrum import Survey

CLEAR_EDGE = 2.0  # a step of this many standard deviations of one bin places every bin of the mask


def find_pupil(frames: Frames, spectra: Survey) -> Edge:
    """The default sideband, from the first view of the spectrum that shows it clearly, or else the best."""
    found = []
    for view in _views(frames, spectra):
        if edge := _find_in(view):
            found.append(edge)
            if edge.sharp and edge.clarity > CLEAR_EDGE:
                break
    if not found:
        raise InputError(
            "the frames have no fringes: their spectrum shows no sideband, so they are not off-axis holograms, "
            "or are too faint. If you know where the pupil is, give it (--pupil FY FX RADIUS)."
        )
    best = max(found, key=lambda edge: (edge.sharp, edge.clarity))
    return best if is_default_sideband(best.pupil, frames.shape) else best._replace(pupil=twin(best.pupil))


def _views(frames: Frames, spectra: Survey) -> Iterator[np.ndarray]:
    # The halo and fixed patterns lie at zero depth, so look without it first. But so may the whole scene.
    if spectra.varying is not None:
        yield spectra.varying
    yield spectra.total
    if (gated := gated_spectrum(frames)) is not None:
        yield gated


def _find_in(power: np.ndarray) -> Edge | None:
    if not power.any():
        return None
    power = without_streaks(power + 1e-6 * power.mean())  # data with no noise still needs a floor
    if (sideband := find_sideband(power)) is None:
        return None
    edge = fit_edge(power, sideband.pupil, hologram=True)
    return (
        edge if edge.sharp else Edge(_round_the_carrier(power, sideband.pupil), sharp=False, clarity=sideband.contrast)
    )


def _round_the_carrier(power: np.ndarray, guess: Pupil) -> Pupil:
    """A smooth or specular object's sideband has no edge: centre on its power, and keep clear of the halo."""
    weights = power * inside(power.shape, guess._replace(radius=min(guess.radius, carrier(guess) / 2)))
    along_y, along_x = (float((weights * offset).sum() / weights.sum()) for offset in offsets(power.shape, guess))
    centre = Pupil(wrap(guess.fy + along_y), wrap(guess.fx + along_x), 0.0)
    # The halo is twice as wide as a sideband, so a third of the carrier is what a well laid out hologram holds.
    radius = min(
        max(guess.radius, carrier(centre) / 3), carrier(centre) / 2, max(twin_distance(centre) / 2, guess.radius)
    )
    return centre._replace(radius=max(radius, 1.5 / min(power.shape)))
