"""`strayfit outlook`: other harvest rules or outlook settings for a saved run, with no refit."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from strayfit.management.checks import check_management
from strayfit.management.evaluation import Evaluation
from strayfit.plans.choice import fitted_population
from strayfit.results.run import Run, load
from strayfit.spec import parse_toml, validated
from strayfit.spec.base import Section
from strayfit.spec.management import Outlook, Rule
from strayfit.summaries import advice, outlook_findings
from strayfit.summaries.draws import mixture_draws
from strayfit.summaries.outlook import TABLES, outlook_tables
from strayfit.summaries.outputs import with_blank_text
from strayfit.support.errors import InputError
from strayfit.support.files import check_run_folder

_SECTIONS = [outlook_findings.LEADING, outlook_findings.SECTION, advice.SECTION]


class _Changes(Section):
    outlook: Outlook | None = None
    rules: list[Rule] | None = None


def outlook(
    run: str | Path | Run,
    settings: str | Path | dict[str, Any] | None = None,
    out: str | Path | None = None,
) -> Run:
    """The run with its outlook worked out again, and written to `out` if that is given.

    `settings` is a TOML file or a dict with `rules`, `outlook` or both. Rules replace the run's,
    and outlook keys update its own. A whole spec will do, of which the rest is not used.
    """
    saved = run if isinstance(run, Run) else load(run)
    if "capacity" not in saved.tables:
        remedy = "An outlook needs a run that was given catch, and spawners or an index."
        raise InputError("this run projects nothing.", remedy)
    from_file = isinstance(settings, str | Path)
    label = settings if from_file else "the settings"
    given = parse_toml(Path(settings)) if isinstance(settings, str | Path) else settings or {}
    if given.keys() & {"data", "assessment"}:
        given = {key: given[key] for key in _Changes.model_fields if key in given}
    validated(_Changes, given, label)
    dataset = saved.dataset.with_spec(**given)
    dataset.spec._file = Path(str(label))  # so that an error names where the settings came from
    fitted = fitted_population(dataset, mixture_draws(saved.draws))
    check_management(dataset, list(fitted.by_regime), fitted.final_state.year)
    if out is not None:
        check_run_folder(Path(out))

    record, said = outlook_tables(Evaluation(fitted)), saved.tables["statements"]
    statements = [
        pd.DataFrame(map(asdict, record.statements)),
        said[~said["section"].isin(_SECTIONS)],
    ]
    tables = {name: table for name, table in saved.tables.items() if name not in TABLES}
    tables |= {name: with_blank_text(table) for name, table in record.tables.items()}
    tables["statements"] = pd.concat(statements, ignore_index=True)
    result = replace(saved, dataset=dataset, tables=tables)
    if out is not None:
        result.save(out)
    return result
