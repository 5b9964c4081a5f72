"""HDF5: our own recordings, and anyone else's."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.container import CALIBRATION, RECORDING, RESULT, read_instrument
from napari_clamp.files.lazy_array import Box, Stored
from napari_clamp.files.readers.attributes import decoded, named_axes
from napari_clamp.files.readers.complex_parts import from_fields
from napari_clamp.files.readers.named import choose_array
from napari_clamp.message import Message, Setting


@contextmanager
def open_hdf5(path: Path, settings: Settings) -> Iterator[Stored]:
    import h5py

    with h5py.File(path, "r") as file:
        if RESULT.marks(file):
            raise InputError(
                f"{path}: is a result, not a recording. To run it again, give its recording, "
                + Message("and this as ", Setting("settings"), ".")
            )
        if CALIBRATION.marks(file):
            raise InputError(
                f"{path}: is a saved calibration, not a recording. To apply it, give a recording, "
                + Message("and this as ", Setting("fixed_calibration"), ".")
            )
        if RECORDING.marks(file):
            RECORDING.check_version(file, path)
            yield replace(
                as_stored(file["frames"], path),
                instrument=read_instrument(file),
                read_truth=lambda: file["truth"][()] if "truth" in file else None,
            )
        else:
            found, links = datasets(file), _external_links(file)
            if settings.dataset and isinstance(linked := file.get(settings.dataset), h5py.Dataset):
                found[settings.dataset] = linked  # links are followed only when they are named
            elif not any(item.ndim + item.dtype.ndim > 1 for item in found.values()):
                _offer_links(links, path, settings.dataset)
            arrays = {name: as_stored(item, path) for name, item in found.items()}
            unread = {f"the link {name!r} to {target}": math.inf for name, target in links.items()}
            yield choose_array(arrays, path, settings, unread=unread)


def datasets(file: Any) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name: item}) if isinstance(item, h5py.Dataset) else None)
    return found


def _external_links(file: Any) -> dict[str, str]:
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(lambda name, link: links.update({name: link}))
    return {name: link.filename for name, link in links.items() if isinstance(link, h5py.ExternalLink)}


def _offer_links(targets: dict[str, str], path: Path, wanted: str | None) -> None:
    """A master file, as detectors write it, keeps its frames in other files."""
    if target := targets.get((wanted or "").strip("/")):
        raise InputError(f"{path}: {wanted!r} links to {target}, which is missing or has no array there. Copy it too.")
    if targets:
        raise AmbiguousInputError(
            f"{path}: holds no frames itself, but links to other files. Say which link is the recording, "
            + Message("as in ", Setting("dataset", next(iter(targets))), "."),
            "dataset",
            list(targets),
        )


def as_stored(dataset: Any, path: Path) -> Stored:
    def read(box: Box) -> np.ndarray:
        _check_filters(dataset, path)
        return dataset[box[: dataset.ndim]][(..., *box[dataset.ndim :])]

    # An element may itself be an array, such as a whole frame.
    shape = (0,) if dataset.shape is None else dataset.shape + dataset.dtype.shape
    axes = named_axes(dataset.attrs, len(shape)) or named_axes(dataset.parent.attrs if dataset.name else {}, len(shape))
    return decoded(from_fields(Stored(shape, dataset.dtype.base, read, axes)), dataset.attrs)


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
