"""Progress bars and notes for a terminal or notebook; silent unless asked for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich import progress as bars
from rich.console import Console

# Where no bar can be redrawn, as in a log, a long fit writes a line this often.
_LOG_SECONDS = 30


class Progress:
    def __init__(self, show: bool = True) -> None:
        # In a notebook without ipywidgets, rich would warn at every refresh of a bar.
        in_notebook = None if find_spec("ipywidgets") else False
        self._console = Console(
            stderr=True, quiet=not show, markup=False, highlight=False, force_jupyter=in_notebook
        )
        self._bar: bars.Progress | None = None

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def task(self, name: str, total: int) -> Iterator[Callable[[], None]]:
        """Show a bar, and yield the function that advances it by one."""
        columns = (
            bars.TextColumn("{task.description:<34}", markup=False),
            bars.BarColumn(bar_width=24),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[left]}", markup=False),
        )
        outer = self._bar
        with bars.Progress(*columns, console=self._console, disable=self._console.quiet) as bar:
            task, self._bar = bar.add_task(name, total=total, left=""), bar
            try:
                yield lambda: bar.advance(task)
            finally:
                self._bar = outer

    @contextmanager
    def within(self, name: str) -> Iterator[Callable[[float], None]]:
        """A passing bar under the task's, with the time left. Yields what takes the share done."""
        bar, started = None if self._console.quiet else self._bar, time.perf_counter()
        line, logged = bar.add_task(f"  {name}"[:34], total=1, left="") if bar else None, 1

        def report(share: float) -> None:
            nonlocal logged
            if bar is None or line is None or not 0 < share <= 1:
                return
            elapsed = time.perf_counter() - started
            left = f"about {_duration(elapsed * (1 - share) / share)} left"
            bar.update(line, completed=share, left=left)
            if not self._console.is_terminal and elapsed > logged * _LOG_SECONDS:
                self.note(f"  {name}: {share:.0%}, {left}")
                logged += 1

        try:
            yield report
        finally:
            if bar and line is not None:
                bar.remove_task(line)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


SILENT = Progress(show=False)
