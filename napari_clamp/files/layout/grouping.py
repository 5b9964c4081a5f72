"""Which frames make a look, going by where the chirp breaks off."""

from collections import Counter

import numpy as np

from napari_clamp.files.layout.findings import Finding, counted
from napari_clamp.files.layout.sorting import alike_from
from napari_clamp.files.layout.steps import Chirp
from napari_clamp.files.layout.sweeps import reversed_looks

_SIGNIFICANT = 6  # standard deviations
_LONGEST_PERIOD = 1024  # frames


class Breaks:
    """Where a chirp's sequence breaks, as places in that sequence."""

    def __init__(self, chirp: Chirp) -> None:
        self.chirp, signatures, frames = chirp, chirp.signatures, chirp.sequence
        places = _break_places(chirp)
        alike = signatures.likeness(frames[:-1], frames[1:])
        usual = float(np.quantile(alike, 0.6))
        # Two breaks in a row are one bad frame if the speckle is the same on either side of it.
        lone = np.intersect1d(places, places - 1)
        self.strays = lone[signatures.likeness(frames[lone - 1], frames[lone + 1]) > alike_from(signatures) + usual / 8]
        self.places = np.setdiff1d(places, [*self.strays, *(self.strays + 1)]).astype(int)
        # A missing frame or a mode hop breaks the chirp, and leaves much of the speckle.
        self.changes = self.places[alike[self.places - 1] < max(0.35 * usual, 2 * signatures.chance)]

    def confirm(self, order: np.ndarray, count: int) -> bool:
        """Whether the chirp breaks after every `count` frames of `order`, and nowhere else."""
        return self._inside(order, count) == 0 and len(self.places) == len(order) // count - 1

    def allow(self, order: np.ndarray, count: int) -> bool:
        """Whether it seldom breaks anywhere else."""
        return self._inside(order, count) <= len(order) // count // 4

    def _inside(self, order: np.ndarray, count: int) -> int:
        looks = np.flatnonzero(np.isin(order, self.chirp.sequence)) // count
        return int((looks[self.places] == looks[self.places - 1]).sum())


def _break_places(chirp: Chirp) -> np.ndarray:
    """The places at which a frame does not follow from the one before."""
    fits, chance = chirp.fits, chirp.signatures.chance
    padded = np.pad(fits, 2, constant_values=chirp.level)
    around = np.minimum(np.maximum(padded[:-4], padded[1:-3]), np.maximum(padded[3:-1], padded[4:]))
    drops, low = around - fits, fits < 0.5 * np.minimum(around, chirp.level)
    # A scene of a few points has fewer grains of speckle than `chance` allows for, and shows it here.
    scatter = float(drops[~low].std()) if (~low).sum() > 2 else chance
    plain = np.flatnonzero(low & (drops > max(3 * chance, 5 * scatter)) & chirp.is_clear)
    if len(plain) > 2 and np.ptp(np.diff([-1, *plain, len(fits)])) == 0:
        return plain + 1
    even = _even_dips(fits, max(scatter, 0.3 * chance))
    if len(even) and len(others := np.setdiff1d(plain, even)) <= len(even) // 3:
        return np.union1d(even, others) + 1
    return plain + 1


def _even_dips(fits: np.ndarray, scatter: float) -> np.ndarray:
    """Dips at even intervals, which together may be plain where each is lost in the noise."""
    places, padded = np.arange(len(fits)), np.pad(fits, 1, "reflect")
    best, best_score = places[:0], _SIGNIFICANT * scatter
    for period in range(4, min(len(fits) // 2 + 1, _LONGEST_PERIOD) + 1):
        phases = places % period
        teeth = np.bincount(phases)
        before, at, after = (np.bincount(phases, padded[shift:][: len(fits)]) / teeth for shift in range(3))
        sides = np.minimum(before, after)
        scores = (sides - at) * np.sqrt(teeth) * ((at < 0.6 * sides) & (teeth > 1))
        phase = int(scores.argmax())
        if scores[phase] > best_score and np.mean(fits[phase::period] < 0.8 * sides[phase]) > 0.85:
            best, best_score = places[phase::period], scores[phase]
    return best


def bears_out(breaks: Breaks, place_of: np.ndarray, count: int) -> bool:
    """Whether the frames may be looks of `count`. `place_of` has the place in the stack of each in the sequence."""
    chirp, looks = breaks.chirp, place_of // count
    ends = np.flatnonzero(np.diff(looks)) + 1
    inner, missed = np.setdiff1d(breaks.places, ends), np.setdiff1d(ends, breaks.places)
    if len(inner):
        # A knock changes the speckle too, but not at even intervals.
        lengths = np.diff([0, *breaks.places, len(looks)])
        return len(ends) > 0 and len(missed) <= len(ends) // 4 and (np.ptp(lengths) > 0 or lengths[0] < 2)
    frames = chirp.sequence
    if np.ptp(np.diff([0, *breaks.places, len(frames)])):
        return True  # the ends of some looks are too faint to show
    if count < 4 or not chirp.is_clear or 2 * len(missed) <= len(ends) or len(frames) % len(np.unique(looks)):
        return True
    if np.median(chirp.fit(frames[missed - 1], frames[missed])) < 0.75 * np.median(chirp.fits):
        return True
    grid = frames.reshape(len(np.unique(looks)), -1)
    if reversed_looks(chirp.signatures, grid).any():
        return True
    # Looks that share their speckle may join with no break, but then each starts with the same field.
    again, next_frame = (
        np.median(
            abs(chirp.signatures.steps(frames[(missed - lag).clip(0)], frames[missed]) @ chirp.signatures.weights)
        )
        for lag in (grid.shape[1], 1)
    )
    if len(breaks.places):
        return bool(again > max(0.6 * chirp.level, 1.1 * next_frame))
    return bool(again > 0.4 * chirp.level or chirp.level < 6 * chirp.signatures.chance)


def whole_looks(breaks: Breaks, order: np.ndarray) -> tuple[np.ndarray, list[Finding]] | None:
    """The frames of each whole look, if the breaks come at even intervals. `order` has the spare frames too."""
    both = (breaks.changes, breaks.places)
    # In faint light, only some of the breaks show plainly that the speckle has changed.
    even = [len(set(np.diff(places))) == 1 for places in both]
    for places in both[::-1] if even == [False, True] else both:
        if len(places) and (found := _cut(breaks.chirp, order, places, sure=2 * len(breaks.changes) > len(places))):
            return found
    return None


def _cut(chirp: Chirp, order: np.ndarray, places: np.ndarray, sure: bool) -> tuple[np.ndarray, list[Finding]] | None:
    parts = np.split(chirp.sequence, places)
    lengths = Counter(map(len, parts))
    count = max(lengths, key=lambda length: (lengths[length] * length, length))
    between_ends = sure and len(parts) == 3 and len(parts[1]) == count
    if count < (2 if len(lengths) == 1 else 4) or (lengths[count] < (2 if sure else 3) and not between_ends):
        return None
    findings = []
    if len(parts[0]) + len(parts[-1]) == count and _follows(chirp, parts[-1][-1], parts[0][0]):
        seen = f"The recording starts in mid-chirp, and the first {len(parts[-1])} frames of that look come last."
        findings.append(Finding(seen, "They were put back in their place."))
        parts = [np.concatenate([parts[-1], parts[0]]), *parts[1:-1]]

    place_of, spare = np.argsort(order), ~np.isin(order, chirp.sequence)
    looks: list[np.ndarray] = []
    broken = []
    for number, part in enumerate(parts):
        if len(part) % count == 0:
            looks += list(part.reshape(-1, count))
        elif (filled := _with_gaps(place_of[part], spare, count)) is not None:
            looks.append(order[filled])
        else:
            broken.append(number)
    if len(looks) * count < (0.5 if len(parts) > 3 else 0.33) * len(chirp.sequence):
        return None
    for number in broken:
        frames, first = counted(len(parts[number]), "frame"), parts[number][0]
        if number == 0 and len(parts[0]) < count:
            seen = f"The recording starts in mid-chirp: the speckle changes after {frames}, and a look has {count}."
        elif number == len(parts) - 1 and len(parts[-1]) < count:
            seen = (
                f"The recording ends in mid-chirp: the speckle changes {frames} before its end, and a look has {count}."
            )
        else:
            at = f"{first}, {parts[number][-1] + 1}"
            seen = f"The speckle changes unevenly, at frames {at}: that is {frames}, and a look has {count}."
        findings.append(Finding(seen, "That part of a look was left out.", kind="partial"))
    return np.array(looks), findings


def _follows(chirp: Chirp, first: int, second: int) -> bool:
    return bool(chirp.fit(np.array([first]), np.array([second]))[0] > 0.7 * chirp.level)


def _with_gaps(places: np.ndarray, spare: np.ndarray, count: int) -> np.ndarray | None:
    """The places of a look in which spare frames stand in for lost ones, if there is just one way to make it whole."""
    fitting = [
        span
        for start in range(max(places[-1] - count + 1, 0), min(places[0], len(spare) - count) + 1)
        if spare[span := np.arange(start, start + count)].sum() == count - len(places)
    ]
    return fitting[0] if len(fitting) == 1 else None
