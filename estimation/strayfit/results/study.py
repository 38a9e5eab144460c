"""The result of a study: tables and sentences, which save as a page."""

from pathlib import Path

from strayfit.summaries.outputs import StudyOutputs
from strayfit.support.arguments import as_path


class Study(StudyOutputs):
    """The result of `validate`, `design`, `diff`, `reproduce` or `project`."""

    def save(self, folder: str | Path) -> Path:
        """Write the page, its tables and its figures, and return the page's path."""
        from strayfit.results.folders import write_study

        return write_study(self, as_path(folder, "folder"))
