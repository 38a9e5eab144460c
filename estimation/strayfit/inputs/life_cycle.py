"""A life cycle's constants and unit, and the signs that a spec has the wrong one."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from strayfit.dataset import FISH, KILOTONNES, NO_UNIT, Dataset
from strayfit.inputs import broods, cleaning, conventions
from strayfit.inputs.ledger import FILE, Ledger
from strayfit.inputs.schema import plain, split_header
from strayfit.inputs.stocks import StockNames
from strayfit.inputs.tables.by_age import BY_BROOD, age_classes
from strayfit.inputs.tables.units import counts_fish
from strayfit.spec import Spec
from strayfit.spec.life_history import OLDEST_RETURN
from strayfit.support.errors import InputError, spans
from strayfit.support.records import listing

# Runs are taken for earlier broods' recruits if those explain this much of their variance, with
# shares that sum to about 1.
_EXPLAINED, _SHARES_SUM, _FEWEST_RUNS = 0.7, (0.8, 1.15), 12
# A steep Ricker curve swings for ever, and these years give its mean as well as more would.
_MAX_YEARS = 2400
_OWN_PRIORS = {"recruitment_productivity": "alpha_level", "recruitment_capacity": "smax_level"}
_FOR_GROWING_FISH = ["availability", "recruit_unit", "natural_mortality"]


def with_unit(spec: Spec, read: Callable[[Spec, Ledger], object]) -> Spec:
    """Where the spec names no unit, a brood table is in fish if it says so, and else in none.

    `read` reads the `biomass` files. Those that name a mass are in kt, as other tables are.
    """
    life = spec.life_history
    if "unit" not in spec.model_fields_set and (
        life.spawns_once or life.recruits_dated_by == "birth"
    ):
        try:
            read(spec.changed(unit="fish"), trial := Ledger())
        except InputError:
            return spec
        amounts = trial.columns.query("column in ['spawners', 'catch']")
        said = any(counts_fish(split_header(header)[1]) for header in amounts["header"])
        if said or amounts["unit"].ne("fish").any():
            spec = spec.changed(unit="fish")
        elif life.spawns_once or _is_by_brood_year(trial):
            spec = spec.changed(unit=NO_UNIT) if not _needing_mass(spec) else spec
    if spec.unit not in KILOTONNES and (needing := _needing_mass(spec)):
        problem = f"{needing[0]} needs a mass, and the unit is {spec.unit}."
        raise InputError(problem, "Remove it.", file=spec.label)
    return spec


def _needing_mass(spec: Spec) -> list[str]:
    settings = {
        "[assessment]": spec.assessment,
        "companions.historical": spec.companions.historical,
        "companions.production": spec.companions.production,
        "report.beside_paper": spec.report.beside_paper,
    }
    return [name for name, given in settings.items() if given]


def _is_by_brood_year(ledger: Ledger) -> bool:
    years = ledger.columns.query("table == 'biomass' and column == 'year'")
    return any("brood" in plain(header) for header in years["header"])


def yearly_series(
    parts: list[pd.DataFrame], names: StockNames, surveyed: set[str], spec: Spec, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame, Spec]:
    """The `biomass` and `stocks` tables, and the spec with the life cycle's constants."""
    stocks = names.table
    lags = cleaning.with_columns(stocks, recruit_lag=np.nan).set_index("stock")["recruit_lag"]
    parts = [broods.dated(part, spec, ledger) for part in parts]
    table = cleaning.stock_years("biomass", parts, names, ledger)
    from_runs = _recruits_come_from_runs(table)
    table, shares = broods.with_recruits(table, lags, spec, ledger)
    table = cleaning.biomass(table, names, surveyed)
    if not spec.life_history.spawns_once:
        if "returns" in table and any("returns" in p and p["returns"].any() for p in parts):
            ledger.notice("The runs (`returns`) are used only for fish that spawn once.")
        table = table.drop(columns="returns", errors="ignore")
        return conventions.with_lags(table, stocks, spec, ledger)
    _check_settings(table, spec, ledger)
    spec = _with_counting(_with_ages(spec, shares, names.stocks), from_runs, ledger)
    return table, stocks.drop(columns="recruit_lag", errors="ignore"), spec


def _recruits_come_from_runs(table: pd.DataFrame) -> bool:
    """Whether they can only be made of spawners and catch, which are counted on arrival."""
    titles = [each.title for each in age_classes(table.columns)]
    given = table.filter(["recruits", "returns"]).notna().any(axis=None)
    return not given and all(title.startswith(("spawners", "catch")) for title in titles)


def _check_settings(table: pd.DataFrame, spec: Spec, ledger: Ledger) -> None:
    life = spec.life_history
    if spec.data.index or spec.population.model == "mass_balance":
        problem = (
            "fish that spawn once are fitted to a brood table, with no `index` or mass balance."
        )
        raise InputError(problem, "Give spawners under `biomass`, and remove it.", file=spec.label)
    if life.recruit_unit and life.recruit_unit != spec.unit:
        problem = f"recruits are in {life.recruit_unit} and spawners in {spec.unit}."
        remedy = 'Give both in one unit, such as unit = "fish".'
        raise InputError(problem, remedy, file=table[FILE].iloc[0])
    if "recruits_dated_by" in life.model_fields_set and life.recruits_dated_by != "birth":
        problem = "the recruits of fish that spawn once are dated by brood year."
        remedy = "Remove recruits_dated_by. If the column is each year's run, head it `returns`."
        raise InputError(problem, remedy, file=spec.label)
    if life.steepness:
        problem = "life_history.steepness is not used for fish that spawn once."
        raise InputError(problem, "Set priors.alpha_level instead.", file=spec.label)
    for name, instead in _OWN_PRIORS.items():
        if not spec.priors.is_default(name):
            problem = f"priors.{name} is not used for fish that spawn once."
            raise InputError(problem, f"Set {instead} instead.", file=spec.label)
    given, usual = life.model_dump(exclude_defaults=True), Spec()
    unused = [f"life_history.{key}" for key in _FOR_GROWING_FISH if key in given]
    for section in ("survival", "population"):
        if getattr(spec, section).model_dump() != getattr(usual, section).model_dump():
            unused.append(f"[{section}]")
    if unused:
        ledger.warn(f"Fish that spawn once make no use of {listing(unused)}.")


def _with_ages(spec: Spec, shares: broods.Shares, stocks: list[str]) -> Spec:
    """A brood recruits at the youngest age of any stock, and is available as it returns."""
    if unknown := [stock for stock in stocks if stock not in shares]:
        problem = f"nothing gives the ages at which the fish of {listing(unknown)} return."
        remedy = "Under [life_history], add age_at_return = { 4 = 0.6, 5 = 0.4 }, with your shares."
        raise InputError(problem, remedy, file=spec.label)
    if empty := [stock for stock in stocks if shares[stock].empty]:
        problem = f"no brood of {listing(empty)} is known at every age."
        raise InputError(problem, "Write 0 at an age that had no fish.", file=spec.label)
    by_age = pd.DataFrame(shares)
    by_age = by_age.reindex(range(by_age.index.min(), by_age.index.max() + 1)).fillna(0)
    returned = by_age.cumsum() / by_age.cumsum().iloc[-1]
    constants = {
        "recruit_lag": int(by_age.index[0]),
        "availability": returned.to_dict("list"),
        "recruits_dated_by": "birth",
    }
    default = type(spec.projection)().max_years == spec.projection.max_years
    return spec.changed(
        life_history=constants, projection={"max_years": _MAX_YEARS} if default else {}
    )


def _strays(spec: Spec) -> bool:
    return bool(spec.data.releases or spec.data.dispersal_rates)


def _with_counting(spec: Spec, from_runs: bool, ledger: Ledger) -> Spec:
    counted_at = spec.life_history.recruits_counted_at
    if not _strays(spec):
        return spec
    if from_runs and counted_at == "origin":
        problem = "these recruits are made of spawners and catch, so include the strays that came."
        raise InputError(problem, 'Set recruits_counted_at = "destination".', file=spec.label)
    if from_runs:
        ledger.notice(
            "Recruits are made of spawners and catch, so are counted at their destination."
        )
        return spec.changed(life_history={"recruits_counted_at": "destination"})
    if counted_at is None:
        raise InputError(
            "these fish stray, and nothing says which river the brood table credits a stray to.",
            'Under [life_history], add recruits_counted_at = "destination" if recruits are the fish'
            ' that reached each river, or "origin" if they are traced to the river that bore them.',
            file=spec.label,
        )
    return spec


def with_catch(dataset: Dataset, ledger: Ledger) -> Dataset:
    """Where none is given, it is all of the run that did not spawn.

    Runs that are credited to their origin must wait for the tags to say where they arrived.
    """
    by_origin = dataset.spec.life_history.recruits_counted_at == "origin"
    if not dataset.has("biomass", "returns") or (by_origin and _strays(dataset.spec)):
        return dataset
    table = dataset.tables["biomass"]
    left = (table["returns"] - table["spawners"]).clip(lower=0)
    if (found := table["catch"].isna() & left.notna()).any():
        years = spans(table.loc[found, "year"].astype(int), most=6)
        ledger.notice(f"Where there is no catch ({years}), it is the run less the spawners.")
    return dataset.with_tables(biomass=table.assign(catch=table["catch"].fillna(left)))


def check_life_cycle(dataset: Dataset, ledger: Ledger) -> None:
    """Refuse to fit a population whose adults survive to data like salmon's, unless told to."""
    life, label = dataset.spec.life_history, dataset.spec.label
    if life.spawns_once and dataset.has("releases") and dataset.spec.tags.returns != "once":
        problem = "fish that spawn once cannot be recovered year after year."
        raise InputError(problem, 'Set returns = "once" under [tags].', file=label)
    if "life_cycle" in life.model_fields_set or not dataset.has("biomass", "catch"):
        return
    if signs := list(_signs(dataset, ledger)):
        raise InputError(
            f"these data are like salmon's: {listing(signs)}. The spec has no life_cycle.",
            'Under [life_history], add life_cycle = "spawn_once" if the fish die after spawning, or'
            ' life_cycle = "growing" if adults survive, which needs a catch in consecutive years.',
            file=label,
        )


def _signs(dataset: Dataset, ledger: Ledger) -> Iterator[str]:
    read = ledger.columns.query("table == 'biomass'")["column"]
    years = np.unique(dataset.tables["biomass"].dropna(subset="catch")["year"])
    if len(years) > 2 and not (np.diff(years) % 2).any():
        yield f"the years are not consecutive, but all {'odd' if years[0] % 2 else 'even'}"
    if not dataset.fished_yearly:
        return
    if dataset.has("releases") and dataset.spec.tags.returns == "once":
        yield "the tags return once"
    if age_classes(pd.Index(read)):
        yield "the fish are given by age"
    if _is_by_brood_year(ledger) or (
        dataset.spec.unit in FISH and _dated_by_birth(dataset, ledger)
    ):
        yield "fish are counted by brood year"
    if dataset.recruit_unit == dataset.spec.unit and _runs_are_recruits(dataset):
        yield "spawners and catch add up to earlier broods' recruits"


def _dated_by_birth(dataset: Dataset, ledger: Ledger) -> bool:
    years = ledger.columns.query("table == 'biomass' and column == 'year'")["header"]
    said = any(BY_BROOD.search(plain(header)) for header in years)
    return said or dataset.spec.life_history.recruits_dated_by == "birth"


def _runs_are_recruits(dataset: Dataset) -> bool:
    """Whether some shares by age make the stocks' runs out of their recruits, with no survivors.

    Straying moves fish between stocks, so their sum is tried as well as each.
    """
    years = dataset.years
    runs, recruits = dataset.prefishery(years), dataset.grid("recruits", years)
    pairs = [*zip(runs.T, recruits.T, strict=True)]
    together = _made_of(runs.sum(axis=1), recruits.sum(axis=1))
    return together or sum(_made_of(*pair) for pair in pairs) > len(pairs) / 2


def _made_of(runs: np.ndarray, recruits: np.ndarray) -> bool:
    if not 0.7 < pd.Series(runs).mean() / pd.Series(recruits).mean() < 1.4:
        return False
    from scipy.optimize import nnls

    # Means of three years even out the broods' differences in age.
    runs, recruits = (pd.Series(each).rolling(3).mean().to_numpy() for each in (runs, recruits))
    # The recruits may have been moved on by a lag, or not. Any four ages in a row are tried.
    for first in range(-3, OLDEST_RETURN - 3):
        earlier = np.column_stack([pd.Series(recruits).shift(first + k) for k in range(4)])
        known = np.isfinite(runs + earlier.sum(axis=1))
        if known.sum() >= _FEWEST_RUNS:
            shares, misfit = nnls(earlier[known], runs[known])
            close = misfit**2 < (1 - _EXPLAINED) * runs[known].var() * known.sum()
            if close and _SHARES_SUM[0] < shares.sum() < _SHARES_SUM[1]:
                return True
    return False
