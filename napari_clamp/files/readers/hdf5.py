"""HDF5: our own recordings, and anyone else's."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.container import RECORDING, RESULT, read_instrument
from napari_clamp.files.layout.axes import spelled_axes
from napari_clamp.files.lazy_array import Box, Stored
from napari_clamp.files.readers.named import choose_array
from napari_clamp.settings import Settings

_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_AXES_ATTRIBUTES = ("axes", "DIMENSION_LABELS", "dims", "dimensions", "axis_order")


@contextmanager
def open_hdf5(path: Path, settings: Settings) -> Iterator[Stored]:
    import h5py

    with h5py.File(path, "r") as file:
        if RESULT.marks(file):
            raise InputError(
                f"{path}: is a result, not a recording. To run it again, give its recording, and this as --settings."
            )
        if RECORDING.marks(file):
            RECORDING.check_version(file, path)
            yield replace(
                as_stored(file["frames"], path),
                instrument=read_instrument(file),
                read_truth=lambda: file["truth"][()] if "truth" in file else None,
            )
        else:
            found = datasets(file)
            if settings.dataset and isinstance(linked := file.get(settings.dataset), h5py.Dataset):
                found[settings.dataset] = linked  # links are followed only when they are named
            elif not any(item.ndim + item.dtype.ndim > 1 for item in found.values()):
                _offer_links(file, path, settings.dataset)
            yield choose_array({name: as_stored(item, path) for name, item in found.items()}, path, settings)


def datasets(file: Any) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name: item}) if isinstance(item, h5py.Dataset) else None)
    return found


def _offer_links(file: Any, path: Path, wanted: str | None) -> None:
    """A master file, as detectors write it, keeps its frames in other files."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(lambda name, link: links.update({name: link}))
    targets = {name: link.filename for name, link in links.items() if isinstance(link, h5py.ExternalLink)}
    if target := targets.get((wanted or "").strip("/")):
        raise InputError(f"{path}: {wanted!r} links to {target}, which is missing or has no array there. Copy it too.")
    if targets:
        raise AmbiguousInputError(
            f"{path}: holds no frames itself, but links to other files. Say which link is the recording, "
            f"as in --dataset {shlex.quote(next(iter(targets)))}.",
            "dataset",
            list(targets),
        )


def as_stored(dataset: Any, path: Path) -> Stored:
    fields = list(dataset.dtype.names or ())
    is_complex = tuple(field.lower() for field in fields) in _COMPLEX_PARTS
    dtype = np.result_type(dataset.dtype[0], np.complex64) if is_complex else dataset.dtype.base

    def read(box: Box) -> np.ndarray:
        _check_filters(dataset, path)
        block = dataset[box[: dataset.ndim]][(..., *box[dataset.ndim :])]
        if not is_complex:
            return block
        values = np.empty(block.shape, dtype)
        values.real, values.imag = block[fields[0]], block[fields[1]]
        return values

    # An element may itself be an array, such as a whole frame.
    shape = (0,) if dataset.shape is None else dataset.shape + dataset.dtype.shape
    return Stored(shape, dtype, read, _named_axes(dataset, len(shape)))


def _named_axes(dataset: Any, count: int) -> str | None:
    for attributes in (dataset.attrs, dataset.parent.attrs if dataset.name else {}):
        for key in _AXES_ATTRIBUTES:
            values = np.atleast_1d(attributes.get(key, ()))
            labels = [label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in values]
            if (axes := spelled_axes(" ".join(labels))) and len(axes) == count:
                return axes
    return None


def _check_filters(dataset: Any, path: Path) -> None:
    import h5py

    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path}: is compressed with the HDF5 filter {name.decode(errors='replace')[:30] or code}, which is "
                "not installed. Repack it with gzip: h5repack -f GZIP=1 IN OUT"
            )
