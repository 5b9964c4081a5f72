"""The measured frequency of each frame of a chirp."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_clamp.config.units import parse_quantity, split_quantity
from napari_clamp.errors import InputError
from napari_clamp.files.atomic import PathLike, as_path
from napari_clamp.files.columns import Column, read_columns

LONGEST_STEP = 10  # usual steps; a longer one is a slip of the finger
COARSEST_ROUNDING = 0.1  # steps
# What a heading may say of its values, by the unit that they convert to. A unit counts for more than a name.
_UNITS = {
    "Hz": r"[kmgtp]?hz\b|\w*hertz|rad/s|cm\W*1|1/cm",
    "m": r"[pnuμ]m\b|(?<=[(\[])m?m[)\]]|(nano|micro)met|micron|[aå]ngstr|å\b",
}
_NAMES = {"Hz": r"fr[eé][qck]|detun|wave ?number", "m": r"wave ?len|wellenl|lambda|λ|wl\b"}
_STATED_VALUE = r"(wavelength|lambda|λ|frequency)?[\s:=,;]*(?<![\w^-])\d[\d.,]*\s*([kmgtp]?hz|[pnuμ]m)\b"


def load_frequencies(path: PathLike, frames: int) -> np.ndarray:
    """How far each frame's frequency is from the straight line that fits best, as (frame,), in that line's steps."""
    path = as_path(path)
    columns, remarks = read_columns(path, frames)
    column = _chosen(columns, path)
    values, unit = _values(column, path)
    if len(values) != frames:
        raise InputError(
            f"{path}: holds {len(values)} value{'s' * (len(values) != 1)}, from {column.places[0]} to "
            f"{column.places[-1]}, and a look has {frames} frames. Give one for each frame, those left out too."
        )
    if frames == 1:
        return np.zeros(1)
    _check_steps(values, column, path)
    label = next(filter(_unit_in, [column.heading, *remarks]), "")
    unit = unit or _unit_in(label) or "Hz"
    if unit not in _UNITS:
        raise InputError(f"{path}: {label.strip()[:60]!r} could mean frequencies or wavelengths. Head them with one.")
    if unit == "m":
        if not 0 < values.max() < 2 * values.min():
            raise InputError(
                f"{path}: says that it holds wavelengths, but {column.cells[0]} to {column.cells[-1]} can only be "
                "offsets. Give whole wavelengths or, if these are frequencies, head them 'frequency'."
            )
        values = 1 / values
    frame = np.arange(frames) - (frames - 1) / 2
    centred = values - values[0]
    centred -= centred.mean()
    return centred / (centred @ frame / (frame @ frame)) - frame


def _chosen(every: list[Column], path: Path) -> Column:
    """The only column that is named as frequencies, or else the only one beside an index."""
    columns = [column for column in every if column.is_numeric]
    if not any(_unit_in(column.heading) for column in columns):
        columns += [column for column in every if _unit_in(column.heading)]  # so that its cells are what is refused
    if not columns:
        raise InputError(f"{path}: holds no row or column of numbers.")
    index = _index(columns[0]) if len(columns) > 1 and not _unit_in(columns[0].heading) else None
    others = columns if index is None else columns[1:]
    if len(others) > 1 and _index(others[0]) and not _unit_in(others[0].heading):  # pandas adds an index of its own
        others = others[1:]
    named = [column for column in others if _unit_in(column.heading)] or others
    if len(named) > 1:
        listing = ", ".join(repr(column.heading or column.cells[-1]) for column in named[:4])
        raise InputError(
            f"{path}: has {len(named)} series of numbers that could be the frequencies, such as {listing}. Keep one, "
            "or name only that one 'frequency' or 'wavelength'. Put nothing between thousands."
        )
    (column,) = named
    if column.heading and _index(column) and (not _unit_in(column.heading) or re.search("[,;\t]", column.heading)):
        raise InputError(f"{path}: under {column.heading!r} it only counts the frames. Add a column of frequencies.")
    if index is None or len(index) != len(column.cells):
        return column
    order = np.argsort(index)
    return column._replace(cells=[column.cells[row] for row in order], places=[column.places[row] for row in order])


def _index(column: Column) -> list[float] | None:
    """Its numbers, if they count the frames, in any order."""
    with suppress(ValueError):
        numbers = list(map(float, column.cells))
        if any(sorted(numbers) == list(range(first, first + len(numbers))) for first in (0, 1)):
            return numbers
    return None


def _unit_in(text: str) -> str:
    """Hz, m, both or neither, as the text has it. A value that it states, as in "laser at 1550 nm", does not count."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})|_", " ", text).casefold()
    words = re.sub(_STATED_VALUE, " ", words)
    for patterns in (_UNITS, _NAMES):
        if found := [unit for unit, pattern in patterns.items() if re.search(rf"\b({pattern})", words)]:
            return " and ".join(found)
    return ""


def _values(column: Column, path: Path) -> tuple[np.ndarray, str]:
    """The numbers, and Hz or m if they bear units."""
    values = []
    units: dict[str, str] = {}  # the first cell of each kind
    for cell, place in zip(column.cells, column.places, strict=True):
        try:
            number, typed = split_quantity(cell)
            unit = typed and (_unit_in(f"({typed})") or "Hz")
            values.append(parse_quantity(cell, unit))
        except InputError as error:
            raise InputError(f"{path}, {place}: {str(error).rstrip('.')}.") from None
        if number:  # zero needs no unit
            units.setdefault(unit, f"{cell!r} ({place})")
    if len(units) > 1:
        raise InputError(f"{path}: mixes {' with '.join(units.values())}. Give all one kind of unit, or none.")
    return np.array(values), next(iter(units), "")


def _check_steps(values: np.ndarray, column: Column, path: Path) -> None:
    steps = np.diff(values)
    usual = np.sort(steps)[len(steps) // 2]
    if column.precision * abs(values).max() > COARSEST_ROUNDING * abs(steps).mean() > 0:
        raise InputError(f"{path}: its type has too few digits for such small steps. Save float64, or offsets.")
    for wrong, cure in (
        (steps == 0, "is the same as {}. Give more digits, or offsets from the first frequency"),
        (steps * usual < 0, "turns back from {}. The values must rise throughout, or fall throughout"),
        (abs(steps) > LONGEST_STEP * abs(usual), f"is over {LONGEST_STEP} usual steps from {{}}. Check both"),
    ):
        if wrong.any():
            row = int(wrong.argmax()) + 1
            before = f"the value before it, {column.cells[row - 1]}"
            raise InputError(f"{path}, {column.places[row]}: {column.cells[row]} {cure.format(before)}.")
