"""Everything that a run or a study writes."""

import json
import shutil
from pathlib import Path

import pandas as pd

from strayfit.reporting.page import Table, items_of, write_page
from strayfit.reporting.pages import REPORT, write_pages
from strayfit.reporting.study_pages import study_sections
from strayfit.reporting.workbook import write_workbook
from strayfit.results.storage import FORMAT_VERSION, POSTERIOR, write_posterior
from strayfit.summaries.outputs import RunOutputs, StudyOutputs
from strayfit.support.csv_text import csv_text
from strayfit.support.files import replacing
from strayfit.support.records import listing

WORKBOOK = "tables.xlsx"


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


def write_run(run: RunOutputs, folder: Path, stored: Path | None = None) -> Path:
    """`stored` is a posterior.nc that holds this run already, and is copied as it is."""
    simulated = run.dataset.simulated
    banner = (
        f"SIMULATED DATA ({listing(simulated)}). These results are not an assessment of any real"
        " stock."
        if simulated
        else ""
    )
    whole, fault = _labelled(run.tables, bool(simulated)), None
    with replacing(folder, "run") as stage:
        if stored:
            shutil.copyfile(stored, stage / POSTERIOR)
        else:
            write_posterior(run, stage / POSTERIOR)
        _write_tables(whole, stage / "tables")
        summary = json.dumps(_summary(run), indent=2, ensure_ascii=False, allow_nan=False)
        (stage / "summary.json").write_text(summary + "\n", encoding="utf-8")
        try:
            tables = [i for i in items_of(write_pages(run, stage, banner)) if isinstance(i, Table)]
            about = {table.name: table.caption for table in tables}
            write_workbook(stage / WORKBOOK, run.spec.title, banner, whole, about)
        except OSError:
            raise  # a full disk leaves the folder as it was
        except Exception as error:
            fault = error
    if fault:
        fault.add_note(f"The draws and tables are safe in {folder}; only the report is missing.")
        raise fault
    return folder / REPORT


def write_study(study: StudyOutputs, folder: Path) -> Path:
    """Write a study's tables and page, and return the page's path."""
    banner = "SIMULATED DATA lie behind these results." if study.simulated else ""
    with replacing(folder, study.kind) as stage:
        _write_tables(_labelled(study.tables, study.simulated), stage)
        write_page(stage / f"{study.kind}.html", study.title, "", banner, study_sections(study))
    return folder / f"{study.kind}.html"
