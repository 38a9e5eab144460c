"""Everything that a run or a study writes."""

import json
import shutil
from pathlib import Path

import pandas as pd

from strayfit.reporting.page import Table, items_of, write_page
from strayfit.reporting.pages import REPORT, write_pages
from strayfit.reporting.study_pages import study_sections
from strayfit.reporting.workbook import write_workbook
from strayfit.results.storage import FORMAT_VERSION, POSTERIOR, read_outline, write_posterior
from strayfit.summaries.outputs import Outline, RunOutputs, StudyOutputs
from strayfit.support.csv_text import csv_text
from strayfit.support.errors import InputError
from strayfit.support.files import check_run_folder, replacing, withdraw
from strayfit.support.progress import Progress
from strayfit.support.records import listing

WORKBOOK = "tables.xlsx"
# Folders within a run's: what it changed, and later runs that were not fit to replace it.
CHANGES, _UNCONVERGED, _UNFINISHED = "changes", "unconverged", "unfinished"


def _labelled(tables: dict[str, pd.DataFrame], simulated: bool) -> dict[str, pd.DataFrame]:
    return {k: table.assign(simulated=True) if simulated else table for k, table in tables.items()}


def _write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        (folder / f"{name}.csv").write_text(csv_text(table), encoding="utf-8")


def _summary(run: RunOutputs) -> dict[str, object]:
    """JSON has no infinity, so an unbounded figure is the text "Inf", as in the CSV files."""
    capacity = run.tables.get("capacity", pd.DataFrame()).replace(float("inf"), "Inf")
    checks = run.statements("predictive", "trust")
    return {
        "title": run.spec.title,
        "format_version": FORMAT_VERSION,
        "seed": run.spec.seed,
        "unit": run.spec.unit,
        "simulated": run.dataset.simulated,
        "quick": run.spec.quick,
        "converged": run.converged,
        "findings": run.findings,
        "warnings": run.warnings,
        "failed_checks": list(checks.loc[checks["verdict"] == "fail", "text"]),
        "capacity": capacity.to_dict("records"),
        "provenance": run.provenance,
    }


class _ReportFailed(Exception):
    """Its cause is a fault in making the pages or the workbook."""


def _resident(folder: Path) -> Outline | None:
    """Of the run that is in the folder, if there is one that can be read."""
    try:
        return read_outline(folder) if folder.is_dir() else None
    except InputError:
        return None


def place_of(run: RunOutputs, folder: Path) -> Path:
    """Where a run is saved: in the folder, unless that would cost it a run that converged."""
    if not run.converged and (resident := _resident(folder)) and resident.converged:
        return folder / _UNCONVERGED
    return folder


def write_run(run: RunOutputs, folder: Path, stored: Path | None = None) -> Path:
    """Write the run whole, and return its report's path. No other run is lost by it.

    `stored` is a posterior.nc that holds this run already, and is copied as it is.
    """
    place = place_of(run, folder)
    try:
        _replace(run, place, stored, with_report=True)
    except _ReportFailed as failure:
        fault = failure.__cause__ or failure
        place = folder / _UNFINISHED if (place / POSTERIOR).exists() else place
        _replace(run, place, stored, with_report=False)
        fault.add_note(f"The draws and tables are safe in {place}; only their report is missing.")
        raise fault from None
    if place != folder:
        Progress().note(
            f"This run did not converge, so it is written to {place}. The earlier run did, and"
            f" stays in {folder}."
        )
    elif not (stored and stored.resolve() == (folder / POSTERIOR).resolve()):
        for attempt in (_UNCONVERGED, _UNFINISHED):  # at what is now done
            withdraw(folder / attempt / CHANGES, "diff")
            withdraw(folder / attempt, "run")
    if "since_last_run" not in run.tables:
        withdraw(place / CHANGES, "diff")  # it describes a run that is gone
    return place / REPORT


def _reason_to_keep(run: RunOutputs, folder: Path) -> str:
    if not (folder / POSTERIOR).exists():
        return ""
    if (resident := _resident(folder)) is None:
        return "The earlier run cannot be read"
    return "" if resident.has_the_stocks_of(run.outline) else "The earlier run is of other stocks"


def _replace(run: RunOutputs, folder: Path, stored: Path | None, with_report: bool) -> None:
    tables = _labelled(run.tables, bool(run.dataset.simulated))
    check_run_folder(folder)
    with replacing(folder, "run", _reason_to_keep(run, folder)) as stage:
        if with_report:
            _write_report(run, tables, stage)
        if stored:
            shutil.copyfile(stored, stage / POSTERIOR)
        else:
            write_posterior(run, stage / POSTERIOR)
        _write_tables(tables, stage / "tables")
        summary = json.dumps(_summary(run), indent=2, ensure_ascii=False, allow_nan=False)
        (stage / "summary.json").write_text(summary + "\n", encoding="utf-8")


def _write_report(run: RunOutputs, tables: dict[str, pd.DataFrame], folder: Path) -> None:
    banner = ""
    if simulated := run.dataset.simulated:
        banner = (
            f"SIMULATED DATA ({listing(simulated)}). These results are not an assessment of any"
            " real stock."
        )
    try:
        shown = items_of(write_pages(run, folder, banner))
        captions = {item.name: item.caption for item in shown if isinstance(item, Table)}
        write_workbook(folder / WORKBOOK, run.spec.title, banner, tables, captions)
    except OSError:
        raise  # a full disk leaves the folder as it was
    except Exception as error:
        raise _ReportFailed from error


def write_study(study: StudyOutputs, folder: Path) -> Path:
    """Write a study's tables and page, and return the page's path."""
    banner = "SIMULATED DATA lie behind these results." if study.simulated else ""
    with replacing(folder, study.kind) as stage:
        _write_tables(_labelled(study.tables, study.simulated), stage)
        write_page(stage / f"{study.kind}.html", study.title, "", banner, study_sections(study))
    return folder / f"{study.kind}.html"
