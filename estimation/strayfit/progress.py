"""Progress bars and notes for a terminal or notebook; silent unless asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich import progress as bars
from rich.console import Console


class Progress:
    def __init__(self, show: bool = True) -> None:
        # In a notebook without ipywidgets, rich would warn at every refresh of a bar.
        in_notebook = None if find_spec("ipywidgets") else False
        self._console = Console(
            stderr=True, quiet=not show, markup=False, highlight=False, force_jupyter=in_notebook
        )

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def task(self, name: str, total: int) -> Iterator[Callable[[], None]]:
        """Show a bar, and yield the function that advances it by one."""
        columns = (
            bars.TextColumn("{task.description:<34}", markup=False),
            bars.BarColumn(bar_width=24),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
        )
        with bars.Progress(*columns, console=self._console, disable=self._console.quiet) as bar:
            task = bar.add_task(name, total=total)
            yield lambda: bar.advance(task)


SILENT = Progress(show=False)
