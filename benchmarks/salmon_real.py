"""Real brood tables: forecasts for Bristol Bay, and the Fraser's fits beside DFO's.

    python -m benchmarks.salmon_real bristol|fraser FOLDER

FOLDER has the files that docs/salmon.md names.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import strayfit
from strayfit.dataset import Dataset
from strayfit.inference.fitting import Fitter
from strayfit.inference.stages import fit_posterior
from strayfit.support.records import interval, number

HORIZON, ORIGINS = 5, range(1982, 2018, 3)


def bristol_bay(folder: Path) -> dict:
    files = ["SpawnerRecruit_ByBroodYear.csv", "ReturnsByAge_WideFormat.csv"]
    return {
        "unit": "fish",
        "regimes": {"before": [1963, 1972], "after": [1973]},
        "life_history": {"life_cycle": "spawn_once"},
        "data": {"biomass": [str(folder / name) for name in files]},
    }


def fraser(folder: Path) -> dict:
    broods = {"path": str(folder / "fraserRecDatTrim.csv"), "columns": {"spawners": "ets"}}
    return {
        "unit": "million fish",
        "life_history": {"life_cycle": "spawn_once"},
        "data": {"biomass": broods},
    }


def forecasts(whole: Dataset, origin: int) -> pd.DataFrame:
    """Log recruits of the broods after `origin`, from the earlier broods and their own spawners."""
    table, lag = whole.tables["biomass"], int(whole.lags.max())
    # With spawners for `lag` more years, the fit's last error is that of the brood `origin`.
    table = table[table["year"] <= origin + lag]
    table = table.assign(recruits=table["recruits"].where(table["year"] <= origin))
    short = whole.with_tables(biomass=table).with_spec(sampler={"chains": 2, "draws": 500})
    fitted = fit_posterior(short, Fitter(short.spec, False, 1), compare_single=False).population
    error, rng = fitted.errors.recruits, np.random.default_rng(origin)
    variance = (error.own_sd**2 + error.shared_sd**2)[:, -1] / (1 - error.autocorrelation**2)

    past = np.arange(whole.years[0], origin + 1)
    spawners, logs = whole.grid("spawners", past), np.log(whole.by_birth("recruits", past))
    ricker = [np.polyfit(s, r - np.log(s), 1) for s, r in zip(spawners.T, logs.T, strict=True)]
    slope, intercept = np.transpose(ricker)
    rows = []
    for ahead in range(1, HORIZON + 1):
        year = np.array([origin + ahead])
        parents, memory = whole.grid("spawners", year)[0], error.autocorrelation**ahead
        centre = np.log(fitted.current.recruits(parents)) - variance / 2 + memory * error.last
        draws = rng.normal(centre, np.sqrt(variance * (1 - memory**2)))
        columns = {
            "seen": np.log(whole.by_birth("recruits", year)[0]),
            "strayfit": np.median(centre, axis=0),
            "mean of the last five broods": np.log(np.exp(logs[-5:]).mean(axis=0)),
            "their geometric mean": logs[-5:].mean(axis=0),
            "a plain Ricker for each river": np.log(parents) + intercept + slope * parents,
            "lower": np.quantile(draws, 0.05, axis=0),
            "upper": np.quantile(draws, 0.95, axis=0),
        }
        rows.append(pd.DataFrame(columns).assign(origin=origin, ahead=ahead))
    return pd.concat(rows).dropna()


def score_forecasts(spec: dict) -> None:
    whole = strayfit.check(spec).dataset
    rows = pd.concat([forecasts(whole, origin) for origin in ORIGINS], ignore_index=True)
    errors = rows.iloc[:, 1:5].sub(rows["seen"], axis=0).abs()
    held = rows["seen"].between(rows["lower"], rows["upper"]).mean()
    print(
        f"{len(rows)} forecasts, of which the 90% bands held {held:.1%}. Mean absolute log error:"
    )
    by_origin = errors.sub(errors["strayfit"], axis=0).groupby(rows["origin"]).mean()
    summary = {"all": errors.mean(), "SE of the gap": by_origin.sem()}
    print(pd.DataFrame(summary).join(errors.groupby(rows["ahead"]).mean().T).round(3).to_string())


def beside_dfo(folder: Path) -> None:
    """DFO's alpha is the log of the median curve's, and its beta is 1 / Smax."""
    run = strayfit.run(fraser(folder), progress=False)
    points = run.tables["reference_points"].set_index(["measure", "stock"])
    print(run.tables["diagnostics"].to_string(index=False))
    for dfo in pd.read_csv(folder / "fraserCUPars.csv").sort_values("model").itertuples():
        alpha, smax = (points.loc[name, str(dfo.stk)] for name in ("alpha_median_curve", "smax"))
        cells = [dfo.stkName, dfo.model, interval(alpha), number(np.exp(dfo.alpha))]
        cells += [interval(smax[["median", "lower", "upper"]] * 1e3), number(1e3 / dfo.beta0)]
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    place = Path(sys.argv[2])
    score_forecasts(bristol_bay(place)) if sys.argv[1] == "bristol" else beside_dfo(place)
