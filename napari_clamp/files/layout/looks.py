"""Settling the looks: what the user says, then what the speckle shows, then what the file says."""

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.layout import statistics
from napari_clamp.files.layout.axes import SMALLEST_SIDE, spelled_axes
from napari_clamp.files.layout.findings import Finding, counted, listed
from napari_clamp.files.layout.order import FEWEST_FRAMES, Order, find_order
from napari_clamp.files.layout.signatures import signatures_of
from napari_clamp.files.layout.views import by_index, split_looks
from napari_clamp.files.lazy_array import Stored
from napari_clamp.message import Message, Setting

SHORT_STACK = 64  # frames; with no evidence either way, this many are taken as one look
LONGEST_LOOK = 256  # more frames than this with one speckle pattern may well be a repeated chirp
MOST_EXAMINED = 8192
_IF_NOT = Message(" If not, set ", Setting("looks"), ".")


def arrange(frames: Stored, axes: str, settings: Settings, name: str) -> tuple[Stored, list[str]]:
    """(look, frame, y, x) cut into looks and put in order, with a note on every guess and mend.

    `axes` are those of the array as it is stored.
    """
    stored, count = frames.shape[:2]
    total, stated = stored * count, settings.looks
    undivided = "n" in axes and stated is None and count > 1
    order, notes = Order(None), []
    if FEWEST_FRAMES <= total <= MOST_EXAMINED and min(frames.shape[2:]) >= SMALLEST_SIDE:
        signatures, claimed = signatures_of(frames), stored if stored > 1 else stated or 1
        order = find_order(signatures, None if undivided else claimed, stored > 1, settings)
        if undivided and order.grid is None and not order.changes and total <= SHORT_STACK:
            # Dark and repeated frames show even where the speckle tells nothing.
            notes.append(_one_look(frames, order, settings, name))
            order, undivided = find_order(signatures, 1, False, settings), False
    if undivided:
        notes.append(_one_look(frames, order, settings, name))

    if (grid := order.grid) is not None:
        mending, findings = _weigh(order, grid, frames.shape, axes, settings, name)
        if not mending and any(finding.mend for finding in findings):
            findings = [finding for finding in findings if finding.mend]  # the others count frames as if mended
        notes += [finding.note(mending) for finding in findings]
        if mending and (stored not in (1, len(grid)) or not np.array_equal(grid.ravel(), np.arange(total))):
            return by_index(frames, grid), notes
    if stated is not None:
        _check_looks(stated, frames.shape, order, name)
    return frames if stated is None or stated == stored else split_looks(frames, stated), notes


def _weigh(
    order: Order, grid: np.ndarray, shape: tuple[int, ...], axes: str, settings: Settings, name: str
) -> tuple[bool, list[Finding]]:
    """Whether to mend, and what to say. What the user has said is obeyed or refused, and never overruled."""
    stored, stated, findings = shape[0], settings.looks, list(order.findings)
    shown = f"{counted(len(grid), 'look')} of {grid.shape[1]} frames"
    cure = Message("Read it with ", Setting("looks", len(grid)), ".")
    if order.swapped:
        seen = f"The look and frame axes are swapped: the speckle shows {shown}."
        right = Message("Read it with ", Setting("axes", axes.translate(str.maketrans("lt", "tl", "-"))), ".")
        mend = Message("They were exchanged. If that is wrong, set ", Setting("axes"), ".")
        findings.insert(0, Finding(seen, mend, right))
        if {"l", "t"} & set(spelled_axes(settings.axes or "") or ""):
            return False, findings[:1]
    if stated is None and len(grid) != stored and not order.swapped:
        seen = f"The speckle shows {shown}, not {stored}."
        if stored == 1:
            causes = "".join(f"{finding.seen} " for finding in findings if finding.mend)
            return False, [Finding(causes + seen, cure=cure)]
        findings.append(Finding(seen, "The recording was read that way."))
    if stated not in (None, len(grid)):
        seen = "".join(f"{finding.seen} " for finding in findings if finding.mend)
        seen += f"The speckle shows {shown}, not {stated}."
        possible = stated == stored or (stored == 1 and shape[1] % stated == 0)
        if settings.mend_order and (stored == 1 or len(grid) != stored):
            uneven = "" if possible or stored > 1 else f"its {shape[1]} frames do not divide into {stated} looks. "
            keep = Message(f" To keep {stated} all the same, add ", Setting("mend_order", False), ".")
            message = Message(f"{name}: {uneven}{seen} ", cure, keep if possible else "")
            raise AmbiguousInputError(message, "looks", [str(len(grid))])
        return False, [Finding(seen, cure=cure)]
    return settings.mend_order, findings


def _one_look(stack: Stored, order: Order, settings: Settings, name: str) -> str:
    """The note for a flat stack that may be read as one look. Any other is asked about."""
    total, looks = stack.shape[1], 0 if order.grid is None else len(order.grid)
    kinds, untold = {finding.kind for finding in order.findings}, not looks and not order.changes
    if untold and total <= SHORT_STACK:
        return f"Nothing tells how many looks the {total} frames hold, so they were read as one." + _IF_NOT
    if total <= LONGEST_LOOK and ((looks == 1 and "partial" not in kinds) or (untold and _seems_alike(stack))):
        return f"The {total} frames share their speckle, so they were read as one look." + _IF_NOT
    hint, choices = _uneven(order), _divisors(total)
    # One look of evenly spaced sheets is just like looks that take turns.
    doubtful = "interleaved" in kinds and total <= SHORT_STACK
    if doubtful or (not settings.mend_order and not untold and total <= LONGEST_LOOK):
        return f"The {total} frames were read as one look." + _IF_NOT + hint
    if order.grid is not None and (looks > 1 or "partial" in kinds):
        # Only a hint: a knock to the target changes the speckle too, and correlated looks hardly do.
        causes = "".join(f" {finding.seen}" for finding in order.findings if finding.mend)
        every = "A look seems to have" if causes else "The speckle changes every"
        hint = Message(f"{causes} {every} {order.grid.shape[1]} frames, which suggests ", Setting("looks", looks), ".")
        choices = [looks, *(choice for choice in choices if choice != looks)]
    rule = "" if order.grid is not None and order.grid.size != total else f", where N divides {total}"
    raise AmbiguousInputError(
        f"{name}: holds {total} frames, and does not say how many looks they are. "
        + Message("Say so with ", Setting("looks", placeholder="N"), f"{rule}.", hint),
        "looks",
        list(map(str, choices)),
    )


def _seems_alike(stack: Stored) -> bool:
    if min(stack.shape[2:]) < SMALLEST_SIDE:
        return False
    alike = statistics.likeness(stack, 1)
    return bool(2 * statistics.ALIKE < np.median(alike) < 2 * alike.min())


def _check_looks(looks: int, shape: tuple[int, ...], order: Order, name: str) -> None:
    """Refuse a number of looks that a (look, frame, y, x) shape cannot be cut into."""
    if shape[0] not in (1, looks):
        raise InputError(
            f"{name}: already holds {shape[0]} looks, not {looks}. "
            + Message("Leave ", Setting("looks"), " out, or set ", Setting("axes"), ".")
        )
    if shape[0] == 1 and shape[1] % looks:
        causes = "".join(f" {finding.seen}" for finding in order.findings if finding.mend)
        raise InputError(
            f"{name}: its {shape[1]} frames do not divide into {looks} looks. "
            + Message(Setting("looks"), f" may be {', '.join(map(str, _divisors(shape[1])))}.{causes}{_uneven(order)}")
        )


def _uneven(order: Order) -> str:
    at = listed("frame", order.changes)
    return f" The speckle changes unevenly, at {at}: are frames missing?" if order.changes else ""


def _divisors(total: int) -> list[int]:
    return [count for count in range(1, min(total, MOST_EXAMINED) + 1) if total % count == 0]
