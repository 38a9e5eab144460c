"""`strayfit outlook`: other harvest rules or outlook settings for a saved run, with no refit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from strayfit.management.checks import check_management
from strayfit.results.run import Run, open_run
from strayfit.spec import Spec, load_spec, parse_toml
from strayfit.summaries.refits.new_outlook import with_new_outlook
from strayfit.summaries.refits.settings import edited_keys, edited_tables, is_under
from strayfit.support.arguments import as_path, optional_path, wrong_kind
from strayfit.support.errors import InputError
from strayfit.support.files import check_run_folder
from strayfit.support.records import listing

Settings = str | Path | Spec | Mapping[str, object] | Sequence[Mapping[str, object]]
# What can change with no refit. Any other setting must be the run's own.
CHANGEABLE = ("outlook", "rules", "title", "report.note")


def outlook(
    run: str | Path | Run, settings: Settings | None = None, out: str | Path | None = None
) -> Run:
    """The run with its outlook worked out again, and written to `out` if that is given.

    `settings` is a TOML file or a dict with `rules`, `outlook` or both, or a list of rules. Rules
    replace the run's, and outlook keys update its own. The run's whole spec will do too, if no
    other setting of it has been edited, nor any table.
    """
    saved, folder = open_run(run), optional_path(out, "out")
    fitted = saved.population
    wanted = _spec_from(settings, saved)
    edited = edited_keys(wanted, saved)
    _refuse_edits([key for key in edited if not is_under(key, CHANGEABLE)], wanted)
    spec = saved.spec.model_copy(
        update={name: getattr(wanted, name) for name in ("outlook", "rules", "title", "report")}
    )
    spec._file = wanted._file  # so that an error names where the settings came from
    fitted = replace(fitted, dataset=replace(fitted.dataset, spec=spec))
    check_management(fitted.dataset, list(fitted.by_regime), fitted.final_state.year)
    if folder:
        check_run_folder(folder)
    is_copy = not (folder and _holds_original(folder, saved))
    result = with_new_outlook(saved, fitted)
    result = replace(result, provenance=saved.provenance | {"from_outlook": is_copy})
    if folder:
        result.save(folder)
    return result


def _spec_from(settings: Settings | None, run: Run) -> Spec:
    """A whole spec as it is, or else the run's with these changes."""
    if isinstance(settings, Spec):
        _refuse_edits(edited_tables(settings, run), settings)
        return settings
    file = None
    if isinstance(settings, str | os.PathLike):
        file = as_path(settings, "settings")
        given = parse_toml(file)
    elif isinstance(settings, list | tuple):
        given = {"rules": list(settings)}
    elif isinstance(settings, Mapping | None):
        given = {str(key): value for key, value in (settings or {}).items()}
    else:
        raise wrong_kind("settings", settings, "a TOML file, a dict or a list of rules")
    if given.keys() & {"data", "assessment"}:
        return _spec_from(load_spec(file or given), run)
    own = run.spec.model_copy()
    own._file = file or Path("the settings")
    return own.changed(**given)


def _holds_original(folder: Path, run: Run) -> bool:
    """An outlook may replace its own run or any other outlook. Any other run is refused."""
    try:
        there = open_run(folder).provenance
    except InputError:  # there is none, or a damaged one that will be kept
        return False
    if there.get("from_outlook"):
        return False
    if there | {"from_outlook": False} != run.provenance | {"from_outlook": False}:
        raise InputError("this folder holds a different run.", "Choose another --out.", file=folder)
    return True


def _refuse_edits(edited: list[str], spec: Spec) -> None:
    if edited:
        problem = (
            f"{listing(edited)} {'is' if len(edited) == 1 else 'are'} not as in the run, and"
            " `outlook` can change only [outlook] and [[rules]]."
        )
        remedy = "Give the edited spec to `strayfit run`, which fits only what has changed."
        raise InputError(problem, remedy, file=spec.label)
