"""The order that the speckle gives the frames, beside the order that was claimed for them."""

from typing import NamedTuple

import numpy as np

from napari_clamp.config.settings import Settings
from napari_clamp.files.layout import sorting
from napari_clamp.files.layout.findings import Finding, counted, listed
from napari_clamp.files.layout.grouping import Breaks, bears_out, whole_looks
from napari_clamp.files.layout.signatures import Signatures
from napari_clamp.files.layout.spare_frames import copied_looks, dark_frames, padding, repeated_frames
from napari_clamp.files.layout.steps import Chirp
from napari_clamp.files.layout.sweeps import is_chirp, one_way
from napari_clamp.message import Message, Setting

FEWEST_FRAMES = 4


class Order(NamedTuple):
    grid: np.ndarray | None  # (look, frame): each frame's number as stored. None if nothing tells the looks.
    findings: tuple[Finding, ...] = ()
    changes: tuple[int, ...] = ()  # frames at which the speckle changes, if that fits no number of looks
    swapped: bool = False  # the look and frame axes


def find_order(signatures: Signatures, looks: int | None, on_axes: bool, settings: Settings) -> Order:
    """`looks` is how many are claimed, if any. `on_axes` says that they have an axis of their own."""
    total = len(signatures)
    count = total // looks if looks and total % looks == 0 else None
    dark = dark_frames(signatures)
    lit = ~dark & ~np.isnan(signatures.amplitudes)
    dark &= ~padding(signatures, count or total)
    if count == 1:
        # Single frames may be alike in many ways, so only the steps of several whole chirps speak against them.
        chirps = find_order(signatures, None, False, settings)
        if chirps.grid is not None and len(chirps.grid) > 1 and is_chirp(signatures, chirps.grid):
            return chirps
    if count == 1 or lit.sum() < FEWEST_FRAMES:
        grid = np.arange(total).reshape(-1, count) if count else None
        return Order(grid, () if grid is None else tuple(_stand_ins(grid, dark, np.zeros_like(dark), settings)))

    order, count, breaks, findings, swapped = _sorted(signatures, lit, count, on_axes)
    if not findings and not swapped and count and sorting.are_shuffled(signatures, order.reshape(-1, count)):
        seen = "Some neighbouring frames share their speckle, but most do not, so the frames seem to be out of order."
        cure = Message("Check how the files are sorted, and ", Setting("looks"), ".")
        return Order(order.reshape(-1, count), (Finding(seen, cure=cure),))
    repeats = repeated_frames(signatures, order[lit[order]], count or total)
    if repeats.any():
        breaks = Breaks(Chirp(signatures, order[(lit & ~repeats)[order]]))
    grid, partial = _grouped(breaks, order, looks, count, dark, dark | repeats, settings)
    if grid is None:
        return Order(None, tuple(findings), tuple(map(int, breaks.chirp.sequence[breaks.changes])))

    findings += partial
    for flags, kind in ((dark, "dark"), (repeats, "repeated")):
        if len(dropped := np.setdiff1d(np.flatnonzero(flags), grid)):
            seen = f"The recording has {counted(len(dropped), kind + ' frame')}: {listed('frame', dropped)}, as stored."
            findings.append(Finding(seen, f"{'They were' if len(dropped) > 1 else 'It was'} left out."))
    grid, turned = one_way(signatures, grid)
    findings += [*turned, *_stand_ins(grid, dark, repeats, settings), *_left_over(breaks, grid, settings)]
    return Order(grid, tuple(findings), swapped=swapped)


def _sorted(
    signatures: Signatures, lit: np.ndarray, count: int | None, on_axes: bool
) -> tuple[np.ndarray, int | None, Breaks, list[Finding], bool]:
    """The frames look after look, how many make a look, their breaks, what was wrong, and whether it was the axes."""
    total = len(signatures)
    stored = np.arange(total)

    def breaks_of(order: np.ndarray) -> Breaks:
        return Breaks(Chirp(signatures, order[lit[order]]))

    breaks = breaks_of(stored)
    if count and not breaks.confirm(stored, count) and 1 < count < total:
        # Interleaved looks are a table of frames that has its axes swapped.
        for turns in dict.fromkeys((count, total // count) if on_axes else (total // count,)):
            table = stored.reshape(-1, turns)
            after, swapped = breaks_of(order := table.T.ravel()), on_axes and turns == count
            if after.confirm(order, len(table)):
                # Every few frames of one chirp make a chirp too.
                closer = sorting.neighbours(signatures, table.T) > sorting.neighbours(signatures, table)
                found = is_chirp(signatures, table.T) and (
                    closer or not is_chirp(signatures, stored.reshape(-1, count))
                )
                found = found or sorting.runs_down(signatures, table)
            else:
                better = swapped or after.chirp.level > 1.3 * breaks.chirp.level
                found = better and after.allow(order, len(table)) and sorting.runs_down(signatures, table)
            if found:
                return order, len(table), after, [] if swapped else [_interleaved(turns)], swapped
    elif not count and (turns := sorting.interleaved_looks(signatures) or 0):
        after = breaks_of(order := stored.reshape(-1, turns).T.ravel())
        if after.allow(order, total // turns):
            return order, total // turns, after, [_interleaved(turns)], False
    if (numerical := sorting.numerical_order(breaks.chirp, count)) is not None:
        seen = "The speckle shows that the frames are sorted as text is: 1, 10, 11, 2."
        return numerical, count, breaks_of(numerical), [Finding(seen, "They were put in numerical order.")], False
    return stored, count, breaks, [], False


def _interleaved(looks: int) -> Finding:
    seen = f"The frames of {looks} looks are interleaved: the speckle comes back every {looks} frames."
    return Finding(seen, "They were sorted into looks.", kind="interleaved")


def _grouped(
    breaks: Breaks,
    order: np.ndarray,
    looks: int | None,
    count: int | None,
    dark: np.ndarray,
    spare: np.ndarray,
    settings: Settings,
) -> tuple[np.ndarray | None, list[Finding]]:
    """The frames of each look: as claimed unless the speckle says otherwise, and None if neither tells."""
    chirp = breaks.chirp
    if count and _padded(breaks, dark, count):
        return chirp.sequence.reshape(len(order) // count, -1), []
    if count and bears_out(breaks, np.flatnonzero(np.isin(order, chirp.sequence)), count):
        return _without_spares(chirp, order.reshape(-1, count), spare, settings), []
    if whole := whole_looks(breaks, order):
        return whole
    if not len(breaks.changes):
        if chirp.is_clear and (not looks or (count and not len(breaks.places))):
            return _without_spares(chirp, order[None], spare, settings), []
        if looks and not count and len(chirp.sequence) % looks == 0:
            return chirp.sequence.reshape(looks, -1), []
    return (order.reshape(-1, count) if count else None), []


def _padded(breaks: Breaks, dark: np.ndarray, count: int) -> bool:
    """Whether dark frames before or after the rest only happen to leave a total that divides into looks."""
    first, last = breaks.chirp.sequence.min(), breaks.chirp.sequence.max()
    ends, looks = dark[:first].sum() + dark[last + 1 :].sum(), len(dark) // count
    return bool(
        not len(breaks.places)
        and looks > 1
        and ends == len(dark) - len(breaks.chirp.sequence)
        and ends % count
        and ends % looks == 0
    )


def _without_spares(chirp: Chirp, grid: np.ndarray, spare: np.ndarray, settings: Settings) -> np.ndarray:
    """The looks without their spare frames, if each has as many and they stand in for no step of the chirp."""
    spares = spare[grid]
    if not spares.any() or np.ptp(spares.sum(1)) or spares.all():
        return grid
    if set(np.nonzero(spares)[1]) <= set(settings.skip_frames):  # they must keep their numbers
        return grid
    kept = grid[~spares].reshape(len(grid), -1)
    gaps = np.diff(np.nonzero(~spares)[1].reshape(kept.shape))
    for gap in np.unique(gaps[gaps > 1]):
        first, second = kept[:, :-1][gaps == gap], kept[:, 1:][gaps == gap]
        if (gaps > 1).mean() < 0.9 and chirp.fit(first, second).mean() < chirp.fit(first, second, gap).mean() + 0.005:
            return grid
    return kept


def _stand_ins(grid: np.ndarray, dark: np.ndarray, repeats: np.ndarray, settings: Settings) -> list[Finding]:
    """Spare frames that have taken the place of a true one, which is lost."""
    findings = []
    for flags, fault in ((dark, "dark"), (repeats, "a repeat of the frame before")):
        faulty = flags[grid] & _in_use(grid, settings)
        if not faulty.any():
            continue
        looks, frames = np.flatnonzero(faulty.any(1)), np.flatnonzero(faulty.any(0))
        cures = [_skipping("skip_frames", frames, settings)] if len(frames) < grid.shape[1] / 2 else []
        cures += [_skipping("skip_looks", looks, settings)] if len(looks) < len(grid) else []
        where = listed("look", looks) + ("" if len(frames) == grid.shape[1] else f", at {listed('frame', frames)}")
        cure = Message("Leave that out with ", Message(" or ").join(cures), ".") if cures else "Record it again."
        findings.append(Finding(f"In {where}, the picture is {fault}.", cure=cure))
    return findings


def _left_over(breaks: Breaks, grid: np.ndarray, settings: Settings) -> list[Finding]:
    """What is still wrong with the looks."""
    signatures, frames = breaks.chirp.signatures, breaks.chirp.sequence
    findings = []
    if copies := sorted(set(copied_looks(signatures, grid)) - set(settings.skip_looks)):
        seen = f"The frames of an earlier look are repeated in {listed('look', copies)}."
        findings.append(
            Finding(seen, cure=Message("Leave that out with ", _skipping("skip_looks", copies, settings), "."))
        )
    look_of, frame_of = np.full(len(signatures), -1), np.zeros(len(signatures), int)
    look_of[grid], frame_of[grid] = np.indices(grid.shape)
    look_of[grid[~_in_use(grid, settings)]] = -1
    places = np.union1d(breaks.places, breaks.strays).astype(int)
    before, after = frames[places - 1], frames[places]
    inside = (
        (look_of[before] == look_of[after]) & (look_of[after] >= 0) & (abs(frame_of[before] - frame_of[after]) == 1)
    )
    if inside.any() and grid.shape[1] > FEWEST_FRAMES:
        looks, at = np.unique(look_of[after[inside]]), np.unique(np.maximum(frame_of[before], frame_of[after])[inside])
        seen = f"The speckle changes in mid-chirp in {listed('look', looks)}, at {listed('frame', at)}."
        cure = Message("Check ", Setting("looks"), ", and whether frames are missing or out of order.")
        if len(looks) <= len(grid) / 2:
            skip = _skipping("skip_looks", looks, settings)
            cure = Message("Frames may be missing there, or the target may have moved. Leave that out with ", skip, ".")
        findings.append(Finding(seen, cure=cure))
    return findings


def _in_use(grid: np.ndarray, settings: Settings) -> np.ndarray:
    looks, frames = np.indices(grid.shape)
    return ~np.isin(looks, settings.skip_looks) & ~np.isin(frames, settings.skip_frames)


def _skipping(name: str, numbers: np.ndarray | list[int], settings: Settings) -> Setting:
    return Setting(name, tuple(sorted({*map(int, numbers), *getattr(settings, name)})))
