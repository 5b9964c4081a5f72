"""A progress bar on standard error: redrawn in place on a terminal, and a line now and then in a log."""

import math
import sys
import time
from typing import Any, Self

from napari_clamp.cli import terminal

_WIDTH = 20


class Bar:
    """Use it in a `with` block. Whatever `terminal.say` prints meanwhile appears above it."""

    def __init__(self, title: str, seconds_between_lines: float = 1.0) -> None:
        self._title, self._pause = title, seconds_between_lines
        self._live: Any = None
        self._first: tuple[float, float] | None = None
        self._said_at = -math.inf
        self._unsaid = ""

    def __enter__(self) -> Self:
        if sys.stderr is not None and sys.stderr.isatty():
            self._live = _live_bar(self._title)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.stop()
        elif self._unsaid:
            terminal.say(self._unsaid)

    def show(self, done: float, total: float, status: str) -> None:
        now = time.monotonic()
        began, done_then = self._first = self._first or (now, done)
        if done_then < done < total:
            status += f", {duration((now - began) / (done - done_then) * (total - done))} left"
        share = min(done / total, 1.0) if total else 1.0
        if self._live is not None:
            self._live.update(self._live.task_ids[0], completed=share, total=1.0, status=terminal.plain(status))
            return
        self._unsaid = f"{self._title} [{'#' * round(share * _WIDTH):-<{_WIDTH}}] {share:4.0%} {status}"
        if now - self._said_at >= self._pause:
            terminal.say(self._unsaid)
            self._said_at, self._unsaid = now, ""


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def _live_bar(title: str) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    live = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(_WIDTH),
        TaskProgressColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        redirect_stdout=False,
        refresh_per_second=4,
    )
    live.add_task(title, total=None, status="")
    live.start()
    return live
