"""Which of a folder's entries are the recording, and in what order."""

import re
from collections import Counter, defaultdict
from itertools import pairwise
from os.path import commonprefix
from pathlib import Path

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.readers import INPUT_SUFFIXES, RAW
from napari_clamp.files.readers.numbering import in_natural_order, letters_of, with_points
from napari_clamp.files.readers.parts import first_part
from napari_clamp.files.readers.series import matching
from napari_clamp.files.readers.zarr_store import is_zarr_folder
from napari_clamp.files.result_file import is_result
from napari_clamp.message import Message, Setting

_RARER_SUFFIXES = (".cine", ".seq", ".spe", ".nc", ".fits", ".fit", ".fts", ".fz", ".zarr")


def list_members(folder: Path, pattern: str | None = None) -> tuple[list[Path], list[str]]:
    """The files or folders that make up the recording, and notes on what was passed over."""
    entries = data_entries(folder)
    if not entries:
        raise InputError(f"{folder}: holds no frames. Looked for files ending in {', '.join(INPUT_SUFFIXES)}.")
    if pattern and (names := matching([entry.name for entry in entries], pattern)):
        members = [folder / name for name in names]
        return members, _gaps(members)
    # Sorted again without the strays, beside which decimals and signs are not recognised.
    members = [folder / name for name in in_natural_order(entry.name for entry in _main_series(folder, entries))]
    strays = [entry.name for entry in sorted(set(entries) - set(members))]
    listing = ", ".join(strays[:5]) + (", and more" if len(strays) > 5 else "")
    notes = [f"Passed over in {folder.name}, being named unlike the rest: {listing}."] if strays else []
    return members, notes + _gaps(members)


def data_entries(folder: Path) -> list[Path]:
    """Every file or folder in `folder` that may hold frames."""
    return [entry for entry in _entries(folder) if not entry.is_dir() or _holds_data(entry)]


def is_member(path: Path, folder: Path) -> bool:
    """Whether an existing file may be read as a part of the recording in `folder`."""
    if is_zarr_folder(folder):
        return False  # none of its files has the suffix of an output
    try:
        members = list_members(folder)[0]
    except InputError:
        members = _entries(folder)
    return any(is_member(path, member) if member.is_dir() else member.samefile(path) for member in members)


def _entries(folder: Path) -> list[Path]:
    def is_data(entry: Path) -> bool:
        if entry.name.startswith((".", "~$")) or entry.name in ("__MACOSX", "@eaDir"):
            return False
        return entry.is_dir() or (entry.suffix.lower() in INPUT_SUFFIXES and not is_result(entry))

    return [folder / name for name in in_natural_order(entry.name for entry in folder.iterdir() if is_data(entry))]


def _holds_data(folder: Path) -> bool:
    try:
        return is_zarr_folder(folder) or bool(_entries(folder))
    except PermissionError:
        # The system's own folders, such as lost+found, are no loss. A numbered one may be a look.
        if re.search(r"\d", folder.name):
            raise
        return False


def _main_series(folder: Path, entries: list[Path]) -> list[Path]:
    """Entries whose names differ only in their numbers are a series. Beside one series, odd names are strays."""
    usual = [entry for entry in entries if entry.suffix.lower() not in _RARER_SUFFIXES]
    if len(usual) > 1 or len(usual) == len(entries) - 1 == 1:  # beside its export, a camera's own file is a stray
        entries = usual
    stems = Counter(entry.stem for entry in entries)
    if len(stems) == 1 and all(entry.is_file() for entry in entries):
        return [max(entries, key=lambda entry: entry.stat().st_size)]
    by_suffix = sum(count > 1 for count in stems.values()) > 1  # the same frames, saved in two formats
    groups = defaultdict(list)
    for entry in entries:
        letters = letters_of(entry.name if by_suffix or entry.is_dir() else entry.stem)
        groups[letters, entry.is_dir(), entry.suffix.lower() in RAW.suffixes].append(entry)
    series = [group for group in groups.values() if len(group) > 1]
    if not series:
        folders = [entry for entry in entries if entry.is_dir()]
        return folders if len(folders) > 1 else [entry for entry in entries if entry.is_file()] or folders
    if len(series) == 1 and 2 * len(series[0]) >= len(entries):
        return [*first_part(series[0], entries), *series[0]]
    choices = [*dict.fromkeys(_pattern(group) for group in sorted(series, key=len, reverse=True)), "*"]
    raise AmbiguousInputError(
        f"{folder}: holds several series of files: {', '.join(choices[:-1][:8])}. Say which is the recording, "
        + Message("as in ", Setting("dataset", choices[0]), ", or take them all with ", Setting("dataset", "*"), "."),
        "dataset",
        list(dict.fromkeys(choices)),
    )


def _pattern(group: list[Path]) -> str:
    names = [entry.name for entry in group]
    start = commonprefix(names).rstrip("0123456789")  # noqa: RUF071, these are names
    end = commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
    return f"{start}*{end.lstrip('0123456789')}"


def _gaps(members: list[Path]) -> list[str]:
    """A frame that is missing shifts all later ones along the chirp."""
    numbers = [[int(digits) for digits in re.findall(r"\d+", member.stem)] for member in members]
    if any(re.search(r"\d(\.|[eE][-+])\d+\D*$", stem) for stem in with_points([member.stem for member in members])):
        return []  # times or wavelengths, not counters
    if not all(numbers) or len({tuple(found[:-1]) for found in numbers}) > 1:
        return []
    steps = [after[-1] - before[-1] for before, after in pairwise(numbers)]
    jumps = [place for place, step in enumerate(steps) if step > 1]
    if not jumps or 2 * len(jumps) >= len(steps):
        return []
    return [f"The numbering jumps from {members[jumps[0]].name} to {members[jumps[0] + 1].name}: is a file missing?"]
