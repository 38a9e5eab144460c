"""`strayfit ask`: a further question about recruitment or survival on a saved run."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from strayfit.dataset import Dataset
from strayfit.inference.asking import rivals_of
from strayfit.inputs import cleaning
from strayfit.inputs.ledger import Ledger
from strayfit.inputs.tables import unread
from strayfit.inputs.tables.table import read_table
from strayfit.results.run import Run, open_run
from strayfit.results.study import Study
from strayfit.spec import Source, validated
from strayfit.spec.hypotheses import SERIES
from strayfit.summaries.comparison.change_tables import rival_tables
from strayfit.summaries.comparison.change_verdicts import change_answer
from strayfit.summaries.comparison.consequences import consequence_tables, meanings
from strayfit.summaries.comparison.usual_questions import of_series
from strayfit.summaries.fits.draws import stored_comparison
from strayfit.summaries.outputs import with_blank_text
from strayfit.summaries.stocks.population import median_spawners
from strayfit.support.arguments import as_path, optional_path
from strayfit.support.errors import InputError, suggest
from strayfit.support.records import Record

# Those of a hypothesis that need no fit of their own.
SWITCHES = ("regime", "shift_year", "shifts", "shift_dates", "covariate", "lag", "gaps", "drift")


def ask(
    run: str | Path | Run,
    component: str,
    out: str | Path | None = None,
    *,
    covariates: str | Path | Mapping[str, object] | None = None,
    **switches: object,
) -> Study:
    """Weigh a new hypothesis of "recruitment" or "survival" against no change and drift.

    The `switches` are those of a hypothesis in a spec, such as `shift_year=1989`, or
    `covariate="pdo", lag=[0, 1]`. With none, it is a step at the regimes' dates. `covariates` is a
    file of indices that the run lacked, or a dict of its `path` and options as a spec has them. The
    answer is written to `out` if that is given.
    """
    saved, folder = open_run(run), optional_path(out, "out")
    if component not in SERIES:
        raise InputError(f"'{component}' cannot be asked about.", suggest(str(component), SERIES))
    comparison = stored_comparison(saved.draws)
    if comparison is None:
        remedy = f'Under [{component}], list hypotheses = ["no change", "drift"], and run it again.'
        raise InputError("this run made no comparison that a question could use.", remedy)
    if comparison.of(component) is None:
        raise InputError(f"this run's tables have no yearly {component}.", "Give it a catch.")

    dataset, ledger = saved.dataset, Ledger()
    if covariates is not None:
        added = _read(covariates, dataset, ledger)
        if "covariate" not in switches:
            remedy = f"Give `covariate` one of: {', '.join(added['name'].unique())}."
            raise InputError("`covariates` is given, but no index is asked about.", remedy)
        dataset = _with_covariates(dataset, added, ledger)
    sections: dict[str, object] = {
        name: {"hypotheses": [getattr(dataset.spec, name).usual]} for name in SERIES
    }
    sections[component] = {"hypotheses": [_hypothesis(dataset, switches)]}
    dataset = dataset.with_spec(questions=[], **sections)
    rivals = rivals_of(dataset, comparison)

    record, own = Record(), rivals[component]
    for question in of_series(own.component, list(own.hypotheses.values())):
        record.include(change_answer(own, question, comparison.converged).record(question))
    record.include(rival_tables(own, fitted_apart=set()))
    if "trajectory" in saved.tables:
        spawners = median_spawners(saved.tables["trajectory"], dataset.stocks)
        found = meanings(dataset, comparison, rivals, spawners)
        record.include(consequence_tables(found, rivals, record.tables.get("questions")))
    for notice in ledger.notices:
        record.say("inputs", notice)
    record.tables = {name: with_blank_text(table) for name, table in record.tables.items()}
    study = Study(
        "answer", f"{saved.spec.title}: a further question", record, bool(dataset.simulated)
    )
    if folder:
        study.save(folder)
    return study


def _hypothesis(dataset: Dataset, switches: dict[str, object]) -> dict[str, object]:
    for key in sorted(switches.keys() - set(SWITCHES)):
        raise InputError(f"'{key}' cannot be asked without a refit.", suggest(key, SWITCHES))
    dated = switches.get("covariate") or switches.get("shift_year")
    if not (dated or switches.get("drift") or len(dataset.regimes) > 1):
        raise InputError("this run has one regime.", "Give a shift year or a covariate.")
    name = switches.get("covariate") or ("shift" if dated else "regimes")
    if not dated and switches.get("drift") and "regime" not in switches:
        return {"name": "drift", "projected": False, **switches}
    return {"name": name, "regime": "common", "projected": False, **switches}


def _read(given: object, dataset: Dataset, ledger: Ledger) -> pd.DataFrame:
    options = dict(given) if isinstance(given, Mapping) else {"path": given}
    file = as_path(options.get("path"), "covariates")
    source = validated(Source, options | {"path": file.name}, "covariates")
    table = read_table("covariates", source, file.parent, dataset.spec.unit, ledger)
    unread.ask({"covariates": [table]}, ledger)
    return cleaning.covariates(table, ledger).astype({"year": int})


def _with_covariates(dataset: Dataset, added: pd.DataFrame, ledger: Ledger) -> Dataset:
    """An index that the run had under the same name is replaced."""
    earlier = dataset.tables.get("covariates", added[:0])
    for name in sorted(set(earlier["name"]) & set(added["name"])):
        ledger.notice(f"'{name}' is read from the new file, in place of the run's own.")
    kept = earlier[~earlier["name"].isin(added["name"])]
    table = pd.concat([kept, added], ignore_index=True)
    if "simulated" in table:
        table["simulated"] = table["simulated"].eq(True)
    return dataset.with_tables(covariates=table)
