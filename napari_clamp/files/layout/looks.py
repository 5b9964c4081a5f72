"""Settling the looks: what the user says, then what the speckle shows, then what the file says."""

import numpy as np

from napari_clamp.errors import AmbiguousInputError, InputError
from napari_clamp.files.layout import statistics
from napari_clamp.files.layout.axes import SMALLEST_SIDE
from napari_clamp.files.layout.findings import Finding, counted, listed
from napari_clamp.files.layout.order import FEWEST_FRAMES, Order, find_order
from napari_clamp.files.layout.signatures import signatures_of
from napari_clamp.files.layout.views import by_index, split_looks
from napari_clamp.files.lazy_array import Stored
from napari_clamp.settings import Settings

SHORT_STACK = 64  # frames; with no evidence either way, this many are taken as one look
LONGEST_LOOK = 256  # more frames than this with one speckle pattern may well be a repeated chirp
MOST_EXAMINED = 8192


def arrange(frames: Stored, axes: str, settings: Settings, name: str) -> tuple[Stored, list[str]]:
    """(look, frame, y, x) cut into looks and put in order, with a note on every guess and mend.

    `axes` are those of the array as it is stored.
    """
    stored, count = frames.shape[:2]
    total, stated = stored * count, settings.looks
    undivided = "n" in axes and stated is None and count > 1
    claimed = None if undivided else stored if stored > 1 else stated or 1
    order = Order(None)
    if FEWEST_FRAMES <= total <= MOST_EXAMINED and min(frames.shape[2:]) >= SMALLEST_SIDE:
        order = find_order(signatures_of(frames), claimed, stored > 1, settings)
    grid, findings, notes = order.grid, list(order.findings), []
    mending = settings.mend_order and grid is not None

    if undivided and grid is not None and total <= SHORT_STACK and any(f.kind == "interleaved" for f in findings):
        # One look of evenly spaced sheets is just the same, so a short stack is still read as one.
        cure = f"They were read as one look all the same. To sort them, use --looks {len(grid)}."
        return frames, [f"{findings[0].seen} {cure}"]
    if undivided:
        notes.append(_one_look(frames, order, settings, name))
    if grid is not None and order.swapped:
        right = axes.translate(str.maketrans("lt", "tl", "-"))
        seen = f"The look and frame axes are swapped: the speckle shows {_looks_of(grid)}."
        swap = Finding(seen, "They were exchanged. If that is wrong, set --axes.", f"Read it with --axes {right}.")
        if settings.axes is not None and len(settings.axes) > 3:
            mending, findings = False, []
        findings.insert(0, swap)
    elif grid is not None and len(grid) != (claimed or 1) and stated is None:
        seen = f"The speckle shows {_looks_of(grid)}, not {claimed or 1} of {count}."
        if stored == 1:
            # One look is what the user said, by naming no axis for looks.
            mending, findings = False, [Finding(seen, cure=f"Read it with --looks {len(grid)}.")]
        elif grid.shape[1] != count and not any(finding.mend for finding in findings):
            findings.insert(0, Finding(seen, "The frames were regrouped."))
    if grid is not None and stated not in (None, len(grid)) and not (order.swapped and not mending):
        seen = f"The speckle shows {_looks_of(grid)}, not {stated}."
        causes = "".join(f"{finding.seen} " for finding in findings if finding.mend)
        possible = stated == stored or (stored == 1 and total % (stated or 1) == 0)
        if mending and (possible or stored == 1 or len(grid) != stored):
            keep = f", or keep {stated} with --no-mend-order" if possible else ""
            uneven = "" if possible or stored > 1 else f"Its {total} frames do not divide into {stated} looks. "
            raise AmbiguousInputError(
                f"{name}: {uneven}{causes}{seen} Read it with --looks {len(grid)}{keep}.", "looks", [str(len(grid))]
            )
        findings.append(Finding(seen, cure=f"Read it with --looks {len(grid)}."))
    notes += [finding.note(mending) for finding in findings]

    if grid is not None and mending and stated in (None, len(grid)):
        if not np.array_equal(grid.ravel(), np.arange(total)) or stored not in (1, len(grid)):
            return by_index(frames, grid), notes
    if stated is not None:
        _check_looks(stated, frames.shape, order, name)
    return frames if stated in (None, stored) else split_looks(frames, stated or 1), notes


def _one_look(stack: Stored, order: Order, settings: Settings, name: str) -> str:
    """The note for a flat stack that may be read as one look. Any other is asked about."""
    total, looks = stack.shape[1], None if order.grid is None else len(order.grid)
    if (
        not looks
        and not order.changes
        and SHORT_STACK < total <= LONGEST_LOOK
        and min(stack.shape[2:]) >= SMALLEST_SIDE
    ):
        alike = statistics.likeness(stack, 1)
        looks = 1 if np.median(alike) > 2 * statistics.ALIKE and alike.min() > np.median(alike) / 2 else None
    whole = not any(finding.kind == "partial" for finding in order.findings)
    if looks == 1 and whole and total <= LONGEST_LOOK:
        return f"The {total} frames share their speckle, so they were read as one look. If not, set --looks."
    if not looks and not order.changes and total <= SHORT_STACK:
        return f"Nothing tells how many looks the {total} frames hold, so they were read as one. If not, set --looks."
    hint, choices = _uneven(order), _divisors(total)
    if not settings.mend_order and (looks or order.changes) and total <= LONGEST_LOOK:
        return f"The {total} frames were read as one look. If not, set --looks.{hint}"
    if order.grid is not None and looks and (looks > 1 or not whole):
        # Only a hint: a knock to the target changes the speckle too, and correlated looks hardly do.
        causes = "".join(f" {finding.seen}" for finding in order.findings if finding.mend)
        hint = f"{causes} A look seems to have {order.grid.shape[1]} frames, which suggests --looks {looks}."
        choices = [looks, *(choice for choice in choices if choice != looks)]
    divides = "" if looks and total % looks else f", where N divides {total}"
    raise AmbiguousInputError(
        f"{name}: holds {total} frames, and does not say how many looks they are. Say so with --looks N{divides}.{hint}",
        "looks",
        list(map(str, choices)),
    )


def _check_looks(looks: int, shape: tuple[int, ...], order: Order, name: str) -> None:
    """Refuse a number of looks that a (look, frame, y, x) shape cannot be cut into."""
    if shape[0] not in (1, looks):
        raise InputError(f"{name}: already holds {shape[0]} looks, not {looks}. Leave --looks out, or set --axes.")
    if shape[0] == 1 and shape[1] % looks:
        causes = "".join(f" {finding.note(False)}" for finding in order.findings if finding.mend)
        raise InputError(
            f"{name}: its {shape[1]} frames do not divide into {looks} looks. "
            f"--looks may be {', '.join(map(str, _divisors(shape[1])))}.{causes}{_uneven(order)}"
        )


def _looks_of(grid: np.ndarray) -> str:
    return f"{counted(len(grid), 'look')} of {grid.shape[1]} frames"


def _uneven(order: Order) -> str:
    at = listed("frame", order.changes)
    return f" The speckle changes unevenly, at {at}: are frames missing?" if order.changes else ""


def _divisors(total: int) -> list[int]:
    return [count for count in range(1, min(total, MOST_EXAMINED) + 1) if total % count == 0]
