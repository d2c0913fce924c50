"""The progress bar: live in a terminal or a notebook, and a line now and then in a log. Never on stdout."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from html import escape
from typing import Any, NamedTuple

from phaseless.display.report import duration, printable

_LOG_EVERY_SECONDS = 15.0
_RATE_WINDOW = 300  # observations


class Step(NamedTuple):
    """How far the work has come.

    A new `stage` is worth a line in a log. `work` is whatever grows in proportion to `fraction`, such as
    the number of blocks; it is steadier, since the fraction rests on a noisy error bar.
    """

    stage: str
    detail: str = ""
    fraction: float | None = None
    work: float = 0.0


# Draws the stage, the whole line and the fraction done.
Draw = Callable[[str, str, float | None], None]


class Bar:
    """Adds the time left to each step, from the rate of work that it has seen."""

    def __init__(self, draw: Draw, clock: Callable[[], float] = time.monotonic) -> None:
        self._draw = draw
        self._clock = clock
        self._seen: deque[tuple[float, float]] = deque(maxlen=_RATE_WINDOW)

    def update(self, step: Step) -> None:
        if step.work and not (self._seen and self._seen[-1][1] == step.work):
            self._seen.append((self._clock(), step.work))
        left = self._seconds_left(step)
        parts = [step.stage, step.detail, "" if left is None else f"about {duration(max(left, 1))} left"]
        self._draw(step.stage, printable("  ".join(filter(None, parts))), step.fraction)

    def outage(self, cause: str) -> None:
        self._draw("outage", printable(f"{cause} (trying again)"), None)

    def _seconds_left(self, step: Step) -> float | None:
        if not step.fraction or len(self._seen) < 2:
            return None
        (start, first), (end, last) = self._seen[0], self._seen[-1]
        return step.work * (1 / step.fraction - 1) * (end - start) / (last - first) if last > first else None


@contextmanager
def progress_bar(shown: bool) -> Iterator[Bar]:
    """The bar that suits where the program runs."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    surface = _notebook if hasattr(shell, "kernel") else _terminal if sys.stderr.isatty() else _log
    with surface() if shown else nullcontext(lambda stage, line, fraction: None) as draw:
        yield Bar(draw)


@contextmanager
def _terminal() -> Iterator[Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
    from rich.table import Column

    text = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    console = Console(stderr=True)
    parts = (SpinnerColumn(), BarColumn(bar_width=12), text)
    with Progress(
        *parts, console=console, transient=True, redirect_stdout=False, refresh_per_second=4
    ) as live:
        task = live.add_task("", total=1.0)
        yield lambda stage, line, fraction: live.update(task, description=line, completed=fraction or 0.0)


@contextmanager
def _log() -> Iterator[Draw]:
    last_stage, last_line, last_time = "", "", 0.0

    def draw(stage: str, line: str, fraction: float | None) -> None:
        nonlocal last_stage, last_line, last_time
        if stage != last_stage or (line != last_line and time.monotonic() > last_time + _LOG_EVERY_SECONDS):
            print(line, file=sys.stderr, flush=True)
            last_stage, last_line, last_time = stage, line, time.monotonic()

    yield draw


@contextmanager
def _notebook() -> Iterator[Draw]:
    # Plain HTML, because widgets need a package and an extension that many notebooks lack.
    from IPython.display import HTML, display

    handle: Any = display(HTML(""), display_id=True)

    def draw(stage: str, line: str, fraction: float | None) -> None:
        value = "" if fraction is None else f' value="{fraction:.3f}"'
        handle.update(HTML(f"<progress{value}></progress> <code>{escape(line)}</code>"))

    try:
        yield draw
    finally:
        handle.update(HTML(""))
