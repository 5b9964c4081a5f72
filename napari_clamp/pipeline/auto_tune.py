"""The search for the tuning with the best held-out score."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from napari_clamp.config.defaults import unused
from napari_clamp.config.fields import limits_of
from napari_clamp.config.settings import ResolvedSettings, Settings
from napari_clamp.errors import ClampError, InputError, InterruptedRunError
from napari_clamp.message import Message, Setting
from napari_clamp.model import Measurement
from napari_clamp.pipeline import validity
from napari_clamp.pipeline.calibration import calibrated

FACTORS = {"strength": 3.0, "sigma2": 10.0}  # between one value and the next, in the order of the search
REACH = 2  # steps each side of the default that are always tried
DECIMALS = 4  # scores that agree to here are a tie, which the earlier trial wins


class Trial(NamedTuple):
    """One run. Its score is NaN if it diverged."""

    tuning: dict[str, float]
    held_out_score: float


@dataclass(frozen=True, eq=False)
class Search:
    """How far a search has got. Its first trial is of the tuning that it began with."""

    settings: ResolvedSettings  # of the first trial
    names: tuple[str, ...]  # the settings that are searched
    trials: tuple[Trial, ...] = ()
    notes: tuple[str, ...] = ()
    finished: bool = False

    @property
    def best(self) -> Trial:
        scored = (trial for trial in self.trials if not math.isnan(trial.held_out_score))
        return max(scored, key=lambda trial: round(trial.held_out_score, DECIMALS))

    @property
    def expected(self) -> int:
        """The number of trials in all: an estimate, until the search has finished."""
        return len(self.trials) if self.finished else max(len(self.trials) + 1, 1 + (2 * REACH + 2) * len(self.names))

    def curve(self, name: str) -> list[tuple[float, float]]:
        """(value, score) for the trials that varied this setting, and the one that they set out from."""
        place = self.names.index(name)
        return sorted(
            (tuning[name], score)
            for tuning, score in self.trials
            if all(tuning[earlier] == self.best.tuning[earlier] for earlier in self.names[:place])
            and all(tuning[later] == self.trials[0].tuning[later] for later in self.names[place + 1 :])
        )

    def changes(self) -> dict[str, float]:
        """What to change in the settings for the final run, which has all the looks."""
        moved = {name: value for name, value in self.best.tuning.items() if value != getattr(self.settings, name)}
        return moved | {"hold_out": 0}


def tuned_by_search(settings: Settings) -> tuple[str, ...]:
    """The settings to search for this method and prior, or an InputError."""
    used = settings.resolved()
    if used.method == "speckle-average":
        raise InputError(Message("The speckle average has nothing to tune. Set ", Setting("method", "clamp"), "."))
    return tuple(name for name in FACTORS if name not in unused(used.method, used.prior))


def auto_tune(
    measurement: Measurement,
    settings: Settings,
    scale: float | None = None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Iterator[Search]:
    """Search each setting in turn, yielding after each iteration. Unless told, it holds out a third of the looks."""
    from napari_clamp.pipeline.hold_out import usual_count
    from napari_clamp.pipeline.reconstruction import Reconstruction

    measurement = calibrated(measurement, settings, should_stop)
    hold_out = settings.hold_out or usual_count(len(measurement.samples))
    start = validity.suited(settings.replace(hold_out=hold_out, confidence=False), measurement)[0]
    search = Search(start, tuned_by_search(start))
    defaults = validity.suited(start.replace(**dict.fromkeys(search.names)), measurement)[0]
    run: Reconstruction | None = None

    def attempt(tuning: dict[str, float]) -> Iterator[Search]:
        nonlocal search, run
        if any(trial.tuning == tuning for trial in search.trials):
            return
        try:
            if run is not None and start.prior == "guided":  # it ends where a fresh run would, and far sooner
                run.retune(start.replace(**tuning))
            else:
                run = None  # so that two solvers are never in memory at once
                run = Reconstruction(measurement, start.replace(**tuning), scale, should_stop)
            search = replace(search, notes=tuple(run.hold_out.notes))
            while not run.finished:
                (run.step if run.started else run.start)()
                yield search
            score = run.held_out_score()
            assert score is not None
        except ClampError as error:
            # Once one run has worked, a failure is that of its values.
            if isinstance(error, InterruptedRunError) or not search.trials:
                raise
            score, run = math.nan, None
        search = replace(search, trials=(*search.trials, Trial(tuning, score)))
        yield search

    yield search
    yield from attempt({name: getattr(start, name) for name in search.names})
    for name in search.names:
        for value in _values(name, getattr(defaults, name), lambda: search.best):
            yield from attempt(search.best.tuning | {name: value})
    yield replace(search, finished=True)


def _values(name: str, default: float, best: Callable[[], Trial]) -> Iterator[float]:
    """Whole steps about the default, more for as long as the last is the best, and then half a step each side of it."""
    factor, limits = FACTORS[name], limits_of(Settings.model_fields[name])

    def allowed(value: float) -> float:
        return float(f"{min(max(value, limits['ge']), limits['le']):.2g}")

    yield default
    for direction in (1, -1):
        steps, last = 1, default
        while (steps <= REACH or best().tuning[name] == last) and (
            value := allowed(default * factor ** (direction * steps))
        ) != last:
            yield value
            steps, last = steps + 1, value
    middle = best().tuning[name]
    yield from (allowed(middle * factor**half) for half in (-0.5, 0.5))
