"""Filtering maps in overlapping square windows."""

import itertools
import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

OVERLAP = 3  # windows that cover a pixel, along each axis
PIXELS_AT_ONCE = 2**18  # of each map's windows, on a CPU, so that a large frame needs little memory


def filter_windows(maps: Tensor, hop: int, change: Callable[[Tensor], Tensor]) -> Tensor:
    """Cut (..., y, x) maps into tapered windows `OVERLAP * hop` wide, change those, and put them together again.

    `change` gets (..., row, column, y, x), and may return other leading axes. Beyond their edges the maps are zero.
    """
    size, margin, (height, width) = OVERLAP * hop, (OVERLAP - 1) * hop, maps.shape[-2:]
    taper = torch.sin((torch.arange(size, device=maps.device) + 0.5) * (math.pi / size))
    taper = taper[:, None] * taper
    padded = functional.pad(maps, (margin, margin + -width % hop, margin, margin + -height % hop))
    windows = padded.unfold(-2, size, hop).unfold(-2, size, hop)
    rows, columns = windows.shape[-4:-2]
    at_once = max(1, PIXELS_AT_ONCE // (columns * size**2)) if maps.device.type == "cpu" else rows
    total = None
    for top in range(0, rows, at_once):
        changed = change(windows.narrow(-4, top, min(at_once, rows - top)) * taper) * taper
        if total is None:
            total = maps.new_zeros(*changed.shape[:-4], *padded.shape[-2:])
        for y, x in itertools.product(range(0, size, hop), repeat=2):
            squares = changed.narrow(-2, y, hop).narrow(-1, x, hop).transpose(-3, -2).flatten(-2).flatten(-3, -2)
            total.narrow(-2, top * hop + y, squares.shape[-2]).narrow(-1, x, squares.shape[-1]).add_(squares)
    assert total is not None
    return total.narrow(-2, margin, height).narrow(-1, margin, width) / (OVERLAP / 2) ** 2
