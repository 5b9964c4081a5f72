"""The files of one stack that was split by size: scan.tif, scan_X2.tif, scan_X3.tif, and the like."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from napari_clamp.errors import InputError
from napari_clamp.files.lazy_array import Stored
from napari_clamp.files.readers.numbering import in_natural_order
from napari_clamp.files.readers.series import ends_short

_COUNTER = re.compile(r"[\W_]*(?P<label>@|(?<![a-z])x|part|file|pt)?[\W_]*(?P<number>\d+)\)?$")


def are_named_as_parts(files: Sequence[Path]) -> bool:
    """Whether the names differ only in numbers or a last counter, which is not said to count looks."""
    names = {re.sub(r"[\W\d_]", "", _stem_and_counter(file)[0]) for file in files}
    return len(names) == 1 and not names.pop().endswith("look") and all(file.is_file() for file in files)


def first_part(series: Sequence[Path], entries: Sequence[Path]) -> list[Path]:
    """The file with no counter, if that of the `series` after it starts at 2."""
    stem, counter = _stem_and_counter(series[0])
    if not counter or int(counter["number"]) != 2 or not counter["label"]:
        return []
    return [entry for entry in entries if entry.suffix == series[0].suffix and _stem(entry) == stem]


def part_notes(path: Path, open_file: Callable[[Path], AbstractContextManager[Stored]]) -> list[str]:
    """A note if the files beside `path` look like the rest of its stack."""
    with suppress(OSError, InputError):  # the neighbours are no reason to refuse this file
        beside = [file for file in path.parent.iterdir() if file.suffix == path.suffix]
        stems = {file.name: (_stem(file), _stem_and_counter(file)[0]) for file in beside}
        # The first part may have no counter, though its name ends in a number.
        stem = _stem(path) if any(_stem(path) == both[1] for both in stems.values()) else _stem_and_counter(path)[0]
        names = in_natural_order(name for name, both in stems.items() if stem in both)
        files = [path.with_name(name) for name in names]
        if len(files) < 2 or not are_named_as_parts(files):
            return []
        with open_file(files[0]) as first, open_file(files[-1]) as last:
            is_stack = sum(length > 1 for length in first.shape) - ("c" in (first.axes or "")) == 3
            is_labelled = bool(stem and (counter := _stem_and_counter(files[-1])[1]) and counter["label"])
            is_cut = last.nbytes < first.nbytes and ends_short([file.stat().st_size for file in files])
            same_frames = last.shape[-2:] == first.shape[-2:] or last.shape[:2] == first.shape[:2]
        if is_stack and same_frames and (is_cut or is_labelled):
            return [
                f"{path.name} seems to be only one part of a stack that is split over {len(files)} files, "
                f"{names[0]} to {names[-1]}. To read them all, open their folder."
            ]
    return []


def _stem(path: Path) -> str:
    return path.stem.casefold().removesuffix(".ome")


def _stem_and_counter(path: Path) -> tuple[str, re.Match[str] | None]:
    stem = _stem(path)
    counter = _COUNTER.search(stem)
    return stem[: counter.start()] if counter else stem, counter
