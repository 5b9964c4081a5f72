"""The rows and columns of each slab that hold a return, and the model's transform across them alone."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from napari_clamp.optics.operator import LidarOperator
from napari_clamp.solver.slabs import Slab, cut

FFT_COST = 52  # the products of a matrix that take as long as a padded FFT and the work on its result, for each voxel
NEGLIGIBLE = 0.1  # a voxel that is over the least by no more than this share of it is not a return


class Box:
    """The whole of a slab."""

    def __init__(self, operator: LidarOperator, slab: Slab) -> None:
        self.operator, self.slab = operator, slab

    def covers(self, rows: Tensor, columns: Tensor) -> bool:
        return True

    def of(self, volume: Tensor) -> Tensor:
        return self.slab.of(volume)

    def put(self, values: Tensor, volume: Tensor) -> None:
        self.slab.of(volume).copy_(values)

    def to_image(self, pupils: Tensor) -> Tensor:
        return self.operator.to_image(pupils)

    def to_pupil(self, field: Tensor) -> Tensor:
        return self.operator.to_pupil(field)


class NarrowBox(Box):
    """Some rows and columns of a slab, not always adjacent. It multiplies by only their rows of the DFT."""

    def __init__(self, operator: LidarOperator, slab: Slab, rows: Tensor, columns: Tensor) -> None:
        super().__init__(operator, slab)
        self._rows, self._columns = rows, columns
        self._places = rows.nonzero(), columns.nonzero()[:, 0]
        down, across = map(_inverse_dft, (rows, columns), operator.window[1:])
        self._to_image = down, across.T.contiguous()
        self._to_pupil = down.mH.resolve_conj().contiguous(), across.conj().resolve_conj()

    def covers(self, rows: Tensor, columns: Tensor) -> bool:
        return not ((rows > self._rows).any() or (columns > self._columns).any())

    def of(self, volume: Tensor) -> Tensor:
        return self.slab.of(volume)[..., *self._places]

    def put(self, values: Tensor, volume: Tensor) -> None:
        self.slab.of(volume)[..., *self._places] = values

    def to_image(self, pupils: Tensor) -> Tensor:
        return self._to_image[0] @ (pupils @ self._to_image[1])

    def to_pupil(self, field: Tensor) -> Tensor:
        return (self._to_pupil[0] @ field) @ self._to_pupil[1]


def _inverse_dft(wanted: Tensor, frequencies: int) -> Tensor:
    turns = wanted.nonzero() * torch.arange(frequencies) % len(wanted) / len(wanted)
    return torch.polar(torch.tensor(len(wanted) ** -0.5), 2 * math.pi * turns)


class Cover(NamedTuple):
    """Outside the lit boxes the volume is `base`, or as good as. The dark ones are the rest of what is wanted."""

    base: float
    lit: list[Box]
    dark: list[Box]


class Boxes:
    """Covers each of a series of volumes: all of it or, with a `reach`, at least what is that near to a return.

    A box stays the same object for as long as it will do, so that what was computed in it can be kept.
    """

    def __init__(self, operator: LidarOperator, reach: int | None) -> None:
        self.operator, self.reach = operator, reach
        self._whole = [Box(operator, slab) for slab in cut(operator.shape, operator.aperture.device)]
        self._near: dict[Slab, Box] = {}

    def around(self, volume: Tensor) -> Cover:
        if len(self._whole) == 1:  # on a GPU, looking for returns would mean waiting for it
            return Cover(0.0, self._whole, [])
        cover = Cover(float(volume.min()), [], [])
        if self.reach is None:
            for box in self._whole:
                (cover.lit if box.of(volume).max() > cover.base else cover.dark).append(box)
            return cover
        lit = [volume.amax(axis) > (1 + NEGLIGIBLE) * cover.base for axis in (-1, -2)]
        for whole in self._whole:
            slab = whole.slab
            depths = torch.arange(slab.start - self.reach, slab.stop + self.reach) % len(volume)
            rows, columns = (_widened(lines[depths].any(0), self.reach) for lines in lit)
            if rows.any() and not (slab in self._near and self._near[slab].covers(rows, columns)):
                self._near[slab] = self._faster(whole, rows, columns)
        return cover._replace(lit=[self._near[slab] for slab in sorted(self._near)])

    def _faster(self, whole: Box, rows: Tensor, columns: Tensor) -> Box:
        _, height, width = self.operator.window
        products = height * columns.sum() * (width + rows.sum())
        few = products <= FFT_COST * len(rows) * len(columns)
        return NarrowBox(self.operator, whole.slab, rows, columns) if few else whole


def _widened(lines: Tensor, by: int) -> Tensor:
    return lines[(torch.arange(len(lines))[:, None] + torch.arange(-by, by + 1)) % len(lines)].any(1)


def assembled(parts: dict[Box, Tensor], elsewhere: Tensor) -> Tensor:
    """A volume with these values in the boxes."""
    volume = elsewhere.clone(memory_format=torch.contiguous_format)
    for box, values in parts.items():
        box.put(values, volume)
    return volume
