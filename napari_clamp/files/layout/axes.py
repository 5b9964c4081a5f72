"""Which axis is which: as the user says, else as the file says, else from the shape and the values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.layout import statistics
from napari_clamp.files.layout.views import in_order
from napari_clamp.files.lazy_array import Stored, describe
from napari_clamp.message import Message, Setting

SMALLEST_SIDE = 16  # an axis shorter than this is unlikely to be the side of a frame
_AXIS_NAMES = {"l": "look", "t": "frame", "n": "frame", "y": "y", "x": "x", "c": "colour"}
_LETTERS = {"look": "l", "frame": "t", "time": "t", "f": "t", "row": "y", "height": "y", "column": "x", "width": "x"}
_LETTERS |= {"col": "x", "colour": "c", "color": "c", "channel": "c"}


class Layout(NamedTuple):
    axes: str  # in the letters of Stored.axes
    channel: int = 0
    notes: tuple[str, ...] = ()


def spelled_axes(labels: str | Sequence[str]) -> str | None:
    """The letters for `ltyx` or `look, frame, y, x`. None unless they name y, x, and no axis twice."""
    words = re.findall(r"[a-z]+", labels.lower()) if isinstance(labels, str) else [word.lower() for word in labels]
    letters = [_LETTERS.get(word.removesuffix("s"), word) for word in (words[0] if len(words) == 1 else words)]
    valid = {"y", "x"} <= set(letters) <= set("ltyxc") and len(set(letters)) == len(letters)
    return "".join(letters) if valid else None


def find_layout(stored: Stored, given: str | None, name: str) -> Layout:
    if stored.dtype.kind not in "uifc":
        kind = {"b": "true and false", "U": "text", "S": "text"}.get(stored.dtype.kind, f"the type {stored.dtype}")
        raise InputError(f"{name}: holds {kind}, not pixel values. Save the frames as integers or floats.")
    if 0 in stored.shape:
        raise InputError(f"{name}: is empty: its shape is {describe(stored.shape)}. Save the frames again.")
    if len(stored.shape) < 2:
        raise _wrong_dimensions(stored, name)
    notes: list[str] = []
    if given is not None:
        axes = _checked(given, stored, name)
    elif stored.axes is not None:
        axes = stored.axes
    else:
        axes = _guess(stored, name)
        if len(axes) > 2:
            named = ", ".join(_AXIS_NAMES[letter] for letter in axes if letter != "-")
            notes.append(
                f"The axes are not named, so {describe(stored.shape)} was read as ({named}). "
                + Message("If not, set ", Setting("axes"), ".")
            )
    channel = 0
    if "c" in axes and not is_grey(stored, axes.index("c")):
        colours = _colours(stored, axes.index("c"))
        channel = int(np.argmax(colours.reshape(len(colours), -1).std(axis=1)))
        notes.append(
            f"The frames are in colour. The {('red', 'green', 'blue')[channel]} channel varies most, and is used."
        )
    return Layout(axes, channel, tuple(notes))


def is_grey(stored: Stored, axis: int) -> bool:
    """Whether the first three entries along `axis` are copies of one picture."""
    colours = _colours(stored, axis)
    return all(np.array_equal(colours[0], colour, equal_nan=True) for colour in colours[1:])


def _colours(stored: Stored, axis: int) -> np.ndarray:
    sides = np.argsort(stored.shape, kind="stable")[-3:] if stored.axes is None else map(stored.axes.find, "yx")
    box = [statistics.centred(length, 1) for length in stored.shape]
    for side in sides:
        box[side] = statistics.centred(stored.shape[side], 128)
    box[axis] = slice(0, 1 if stored.shape[axis] == 2 else 3)  # a second of two, or a fourth, is opacity
    return np.moveaxis(stored.read(tuple(box)), axis, 0)


def _checked(given: str, stored: Stored, name: str) -> str:
    axes = spelled_axes(given)
    if axes is None:
        raise InputError(
            Message(f"{name}: ", Setting("axes"), f" {given!r} should name y, x and any of l (look), t (frame) ")
            + "and c (colour), once each, in the array's order, such as ltyx."
        )
    spare = len(stored.shape) - len(axes)
    if spare > 0 and stored.shape.count(1) == spare:
        letters = iter(axes)
        return "".join("-" if length == 1 else next(letters) for length in stored.shape)
    if spare == 1 and "c" not in axes and stored.axes and stored.axes.endswith("c"):
        return axes + "c"
    if spare:
        raise InputError(
            Message(f"{name}: ", Setting("axes", given), f" names {len(axes)} axes, but the array has ")
            + f"{len(stored.shape)} dimensions ({describe(stored.shape)}). Give one letter for each."
        )
    return axes


def _wrong_dimensions(stored: Stored, name: str) -> InputError:
    count = len(stored.shape)
    return InputError(
        f"{name}: has {count} dimension{'' if count == 1 else 's'} ({describe(stored.shape)}), and a recording has "
        "2 to 4: (y, x), (frame, y, x) or (look, frame, y, x). Save it in one of those shapes."
    )


def _guess(stored: Stored, name: str) -> str:
    shape = stored.shape
    letters = dict.fromkeys(range(len(shape)), "-")
    free = list(letters)
    could_be_colour = len(shape) > 2 and shape[-1] in (3, 4) and stored.dtype.kind != "c"
    if could_be_colour and is_grey(stored, len(shape) - 1):
        letters[free.pop()], could_be_colour = "c", False
    elif (inner := _inner_colour(stored)) is not None:
        letters[inner], could_be_colour = "c", False
        free.remove(inner)
    elif len(shape) > 2 and shape[-1] == 1:
        free.pop()
    while len(free) > 4 and (single := [axis for axis in free if shape[axis] == 1]):
        free.remove(single[0])
    if len(free) == 5 and could_be_colour and min(shape[-3:-1]) >= SMALLEST_SIDE:
        letters[free.pop()], could_be_colour = "c", False
    if len(free) > 4:
        raise _wrong_dimensions(stored, name)

    def spelled(row: int, stack: str = "") -> str:
        """The axes, if y is the `row`th of the free ones. Where y comes first, the look comes last."""
        names = list(stack or ("", "n", "tl" if row == 0 else "lt")[len(free) - 2])
        names[row:row] = "yx"
        return "".join((letters | dict(zip(free, names, strict=True))).values())

    row = _find_rows(stored, free)
    if row is None:
        raise _ask(stored, name, [spelled(len(free) - 2), spelled(0)])
    if could_be_colour and row == len(free) - 3 and not stored.from_matlab:
        raise _ask(stored, name, [spelled(row, "tc"[4 - len(free) :]), spelled(row, "tl"[: len(free) - 2])])
    axes = spelled(row)
    return axes.translate(str.maketrans("lt", "tl")) if _looks_are_frames(stored, axes) else axes


def _inner_colour(stored: Stored) -> int | None:
    """Grey saved as RGB between the frame and the stack: MATLAB's (y, x, 3, frame), or PyTorch's (frame, 3, y, x)."""
    shape = stored.shape
    if len(shape) < 4:
        return None
    for axis, sides in ((2, shape[:2]), (len(shape) - 3, shape[-2:])):
        if shape[axis] == 3 and min(sides) >= SMALLEST_SIDE and is_grey(stored, axis) and _colours(stored, axis).std():
            return axis
    return None


def _find_rows(stored: Stored, free: list[int]) -> int | None:
    """Which of the `free` axes is y, the next being x. None if it cannot be known."""
    sizes = [stored.shape[axis] for axis in free]
    last = len(sizes) - 2
    habit, other = (0, last) if stored.from_matlab else (last, 0)

    def side(row: int) -> int:
        return min(sizes[row : row + 2])

    def oblongness(row: int) -> float:
        return max(sizes[row : row + 2]) / side(row)

    possible = [row for row in range(last + 1) if side(row) >= SMALLEST_SIDE]
    if len(possible) < 2:
        return possible[0] if possible else habit
    longest_stack = max(sizes[:habit] + sizes[habit + 2 :])
    if side(habit) > longest_stack * (1 if oblongness(habit) == 1 else 4):
        return habit
    rough, chance = (values[free] for values in statistics.roughness(stored))
    for row in possible:
        pair = [row, row + 1]
        if (rough > chance)[pair].all() and rough[pair].min() > 2 * np.delete(rough, pair).max():
            # A flickering laser can mislead this, so alone it does not overrule both the habit and the shape.
            return None if habit in possible and oblongness(habit) < oblongness(row) else row
    if habit not in possible:
        return min(possible, key=lambda row: (oblongness(row), row != other))
    return (
        habit
        if oblongness(habit) <= oblongness(other) or side(habit) >= 2 * side(other) or other not in possible
        else None
    )


def _looks_are_frames(stored: Stored, axes: str) -> bool:
    """More looks than frames is unusual, so see along which of the two axes the speckle stays."""
    if "l" not in axes:
        return False
    frames = in_order(replace(stored, axes=axes), axes)
    looks, count, *sides = frames.shape
    # MATLAB keeps a grey film as (y, x, 1, frame).
    if looks <= count or (count == 1 and axes != "yxtl") or min(sides) < SMALLEST_SIDE:
        return False
    if count == 1:
        return bool(np.median(statistics.likeness(frames, 0, most=9)) > 2 * statistics.ALIKE)
    along_looks, along_frames = (np.median(statistics.likeness(frames, axis, most=9)) for axis in (0, 1))
    return bool(along_looks > statistics.ALIKE + 2 * max(along_frames, 0))


def _ask(stored: Stored, name: str, options: list[str]) -> AmbiguousInputError:
    choices = [option.replace("-", "").replace("n", "t") for option in options]
    offers = Message(" or ").join(Setting("axes", choice) for choice in choices)
    return AmbiguousInputError(
        f"{name}: neither the file nor its values tell which axis of {describe(stored.shape)} is which. "
        + Message("Say so with ", offers, " (l look, t frame, c colour)."),
        "axes",
        choices,
    )
