"""The model's transform along depth, for some of a volume's slabs."""

import itertools
from collections.abc import Iterable

import numpy as np
from torch import Tensor

from napari_clamp.optics.operator import LidarOperator, along_depth, depth_rows
from napari_clamp.solver.slabs import Slab

FFT_COST = 48  # the products of a matrix that take as long as an FFT and its transposing copies, for each depth


class DepthFFT:
    """Transforms every depth, and uses those in the slabs."""

    def __init__(self, operator: LidarOperator, slabs: list[Slab]) -> None:
        self.operator, self.depths = operator, operator.shape[0]
        self.places = {slab: slab for slab in slabs}

    def split(self, samples: Tensor) -> dict[Slab, Tensor]:
        """The pupil at each depth of each slab."""
        pupils = self._to_depth(samples)
        return {slab: place.of(pupils) for slab, place in self.places.items()}

    def join(self, parts: Iterable[tuple[Slab, Tensor]], like: Tensor) -> Tensor:
        """The adjoint of split."""
        pupils = like.new_zeros(*like.shape[:-3], self.depths, *like.shape[-2:])
        for slab, part in parts:
            self.places[slab].of(pupils).copy_(part)
        return self._to_frames(pupils)

    def _to_depth(self, samples: Tensor) -> Tensor:
        return self.operator.to_depth(samples)

    def _to_frames(self, pupils: Tensor) -> Tensor:
        return self.operator.to_frames(pupils)


class DepthMatrix(DepthFFT):
    """Multiplies by only the slabs' rows of the transform."""

    def __init__(self, operator: LidarOperator, slabs: list[Slab]) -> None:
        depths = [depth for slab in slabs for depth in range(*slab)]
        self.operator, self.depths = operator, len(depths)
        edges = itertools.accumulate((slab.stop - slab.start for slab in slabs), initial=0)
        self.places = dict(zip(slabs, itertools.starmap(Slab, itertools.pairwise(edges)), strict=True))
        self.rows = depth_rows(np.array(depths), operator.shape[0], operator.bend).to(operator.aperture.device)
        self.columns = self.rows.mH.resolve_conj().contiguous()

    def _to_depth(self, samples: Tensor) -> Tensor:
        return along_depth(self.rows, samples * self.operator.aperture)

    def _to_frames(self, pupils: Tensor) -> Tensor:
        return along_depth(self.columns, pupils).mul_(self.operator.aperture)


def depth_transform(operator: LidarOperator, slabs: list[Slab]) -> DepthFFT:
    """Whichever is faster."""
    wanted, size = sum(slab.stop - slab.start for slab in slabs), operator.shape[0]
    few = 0 < wanted < size and (operator.bend.any() or wanted * operator.window[0] <= FFT_COST * size)
    return (DepthMatrix if few else DepthFFT)(operator, slabs)
