"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pepm.parallel.scheduler import Progress

LINES = 10  # a log gets this many lines, and one more for each quiet minute
QUIET_SECONDS = 1  # after this long on one task, its steps are shown


@contextmanager
def progress_display(unit: str, shown: bool) -> Iterator[Progress]:
    """Yield a function that shows how many tasks are done. `unit` names the tasks."""
    if not (shown and sys.stderr.isatty()):
        lines = _Lines(unit)
        with _steps_shown(lines.step if shown else lambda *_: None):
            yield lines
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        unit,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        "{task.description}",
        console=Console(stderr=True),
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)
        with _steps_shown(lambda text, _: bar.update(task, description=text)):
            yield lambda done, total: bar.update(task, completed=done, total=total, description="")


@contextmanager
def _steps_shown(show: Callable[[str, bool], None]) -> Iterator[None]:
    """A task that takes several long steps logs each one to "pepm.progress".

    A step that is logged with `is_milestone` is never passed over.
    """

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            show(record.getMessage(), getattr(record, "is_milestone", False))

    log = logging.getLogger("pepm.progress")
    handler = Handler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


class _Lines:
    """Progress as plain lines, for a log."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._started = self._printed = time.monotonic()
        self._is_first = True
        self._wait: float = QUIET_SECONDS

    def step(self, text: str, is_milestone: bool) -> None:
        """Steps are shown ever more rarely until a task is done, and then in a quiet minute."""
        now = time.monotonic()
        if is_milestone or now - self._printed > (self._wait if self._is_first else 60):
            self._printed = now
            self._wait = min(1.5 * self._wait, 60)
            print(f"{text}, after {now - self._started:.1f} s", file=sys.stderr, flush=True)

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        self._is_first = False
        if done * LINES // total > (done - 1) * LINES // total or now - self._printed > 60:
            self._printed = now
            line = f"solved {done} of {total} {self._unit} in {now - self._started:.1f} s"
            print(line, file=sys.stderr, flush=True)
