"""Fish that return once: the chance of finding one, the likelihood, and both rates of straying."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import dirichlet_multinomial

import strayfit
from strayfit.cohorts import Cohorts
from strayfit.inference import plan
from strayfit.inference.stages import fit_posterior
from strayfit.models.returns import Returns
from strayfit.simulation.replicates import study_fitter
from strayfit.summaries.tags.straying_rates import straying_rates
from tests.rmis_records import RELEASES, case, checked, found, release, sample, spec_with, table
from tests.support import BRIEF, REAL_DATA, needs_real_data


def returns_of(result):
    return Returns.of(result.dataset, Cohorts.of(result.dataset))


def rates(spec):
    dataset = strayfit.check(spec, progress=False).dataset
    fitter = study_fitter(dataset.spec, 1)
    posterior = fit_posterior(dataset.with_spec(sampler=BRIEF), fitter, compare_single=False)
    return straying_rates(posterior)


def test_a_cohort_is_divided_between_home_and_away_then_stocks_then_strata():
    recoveries = found(90, "010101") + found(4, "010101", "ELM H", fishery=50)
    recoveries += found(10, "010101", "ELM R", estimated_number=10)
    recoveries += found(6, "010101", "OAK R", estimated_number=2) + found(
        11, "020202", "ELM R", estimated_number=10
    )
    sites = [{"site": f"9F{name.upper()}*", "stock": name} for name in ("Ash", "Elm", "Oak")]
    dataset = checked(recoveries=recoveries, sites=sites).dataset
    model = plan.movement_candidates(dataset)["tags"][0].model
    values = model.prior_draws(1, np.random.default_rng(1))
    described, drawn = model.describe(values), {name: own[0] for name, own in values.items()}
    rate = expit(described["dispersal"]["intercept"].draws[0, 0, 0])
    in_elm = described["tags"]["stratum_share"].draws[0, 0, 1:3] * [1, 0.1]
    away = rate * described["distance"]["share"].draws[0, 0, 1:] * [in_elm.sum(), 0.5]

    def divided(counts, weights, typical, clumping, factor=1):
        fish = sum(counts)
        phi = drawn[typical] * np.exp(drawn[f"{clumping}_sd"] * drawn[f"{clumping}_z"][0, 0])
        phi *= factor * (fish / np.sqrt(110 * 11)) ** drawn["clumping_power"]
        return dirichlet_multinomial.logpmf(counts, fish / phi * weights / sum(weights), fish)

    q = away.sum() / (1 - rate + away.sum())
    steadying = (10 * q * (1 - q)) ** drawn["evenness_power"]
    expected = divided([90, 20], np.array([1 - q, q]), "overdispersion", "clumping", steadying)
    expected += divided([14, 6], away, "away_overdispersion", "clumping")
    expected += divided([4, 10], in_elm, "stratum_overdispersion", "stratum_clumping")
    assert model.log_likelihood(values, model.data, np)[0, 0] == pytest.approx(expected)

    many = {name: np.repeat(own, 4000, axis=0) for name, own in values.items()}
    simulated = model.simulate(many, np.random.default_rng(0))["tags"][:, 0]
    chances = np.array([1 - rate, *away[0] * in_elm / in_elm.sum(), away[1]])
    np.testing.assert_allclose(simulated.mean(axis=0) / 110, chances / chances.sum(), atol=0.01)


def test_the_codes_of_one_brood_are_not_taken_for_replicates():
    # Fourteen broods stray at 0.1 or 0.4 by turns, each with ten codes that agree exactly.
    codes = [(year, n) for year in range(1990, 2004) for n in range(10)]
    releases = [{"code": f"{year}-{n}", "stock": "Ash", "year": year} for year, n in codes]
    recoveries = [
        {"code": f"{year}-{n}", "stock": stock, "year": year + 3, "count": fish}
        for year, n in codes
        for stock, fish in zip(("Ash", "Elm"), (90, 10) if year % 2 else (60, 40), strict=True)
    ]
    data = {"releases": table(releases), "recoveries": table(recoveries)}
    row = rates({"data": data, "tags": {"returns": "once"}}).tables["donor_rates"].iloc[0]
    # Their mean, 0.25, has a standard error of 0.15 / sqrt(14) = 0.04.
    assert row["lower"] < 0.21 and row["upper"] > 0.29


def test_each_search_has_its_own_method():
    partly = release("010101", cwt_2nd_mark="0000", cwt_2nd_mark_count=150_000)
    recoveries = found(8, "010101", detection_method="E")
    for code in ("010101", "020202"):
        recoveries += found(3, code, "ELM R", detection_method="V", estimated_number=2)
    returns = returns_of(checked([partly, RELEASES[1]], recoveries))
    np.testing.assert_allclose(returns.scanned, [[1, 0.5 / 4], [1, 0.5]])
    np.testing.assert_allclose(returns.expanded, [[8, 24], [0, 6]])


def test_strays_that_keep_to_a_sites_poorly_scanned_sample_are_expanded_by_it():
    recoveries = found(60, "010101") + found(4, "010101", "ELM R", estimated_number=10)
    recoveries += found(90, "020202", "ELM R")
    returns = returns_of(checked(recoveries=recoveries))
    np.testing.assert_allclose(returns.scanned[:, 1], [0.1, 1])


def test_years_are_weighted_by_their_returns_and_need_a_search_at_home():
    # A fifth stray. 100 fish return in 2013 and 300 in 2014; in 2015 Ash has no search.
    recoveries = found(80, "010101") + found(10, "010101", "ELM R", estimated_number=2)
    recoveries += found(60, "010101", run_year=2014, estimated_number=4)
    recoveries += found(60, "010101", "ELM R", run_year=2014)
    recoveries += found(30, "010101", "ELM R", run_year=2015)
    samples = [sample("A", "ASH R", 500, 0, catch_year=2015)]
    returns = returns_of(checked(recoveries=recoveries, catch_sample=samples))
    assert returns.counts.tolist() == [[140, 70]]
    np.testing.assert_allclose(returns.scanned, [[140 / 320, 70 / 80]], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "changes", "truth"),
    [
        ("reaches-scanned-unequally", {}, [0.4, 0.1]),
        ("released-in-another-river", {"tags": {"home": "release"}}, [0.1, 0.1]),
        ("runs-pooled", {"dispersal": {"by": ["run"]}}, [0.05, 0.05, 0.4, 0.4]),
    ],
)
def test_the_donors_rate(name, changes, truth):
    rows = rates(case(name, **changes)).tables["donor_rates"]
    np.testing.assert_allclose(rows["median"], truth, atol=0.06)
    assert ((rows["lower"] < truth) & (rows["upper"] > truth)).all()


def test_a_river_whose_search_is_unknown_has_a_wide_band():
    unknown = {"sample_type": 4, "estimated_number": None}
    recoveries = found(400, "010101") + found(40, "010101", "ELM R", **unknown)
    row = rates(spec_with(recoveries=recoveries)).tables["donor_rates"].iloc[0]
    assert row["lower"] > 0.07 and row["upper"] > 0.4  # 0.09 if all were scanned, and 0.4 if 15%


def spawners(**by_stock):
    return [
        {"stock": stock, "year": 2013 + later, "spawners": fish}
        for stock, counts in by_stock.items()
        for later, fish in enumerate(counts)
    ]


def test_the_recipients_rate_is_expanded_for_the_search_and_for_untagged_fish(tmp_path):
    releases = [release("010101", non_cwt_1st_mark_count=150_000), RELEASES[1]]
    recoveries = found(300, "010101") + found(50, "010101", "ELM R", estimated_number=5)
    recoveries += found(60, "020202", "ELM R", estimated_number=5) + found(7, "020202")
    spec = spec_with(releases, recoveries, escapement=spawners(Ash=[1400], Elm=[4000]))
    run = strayfit.run(spec | {"sampler": BRIEF}, tmp_path, progress=False)
    rows = pd.read_csv(next(tmp_path.rglob("recipient_rates.csv"))).set_index(
        ["destination", "source"]
    )
    # Every one of Elm's fish was tagged, and every fish in Ash was scanned.
    assert rows.loc[("Ash", "Elm"), ["lower", "upper"]].tolist() == [7 / 1400] * 2
    # 50 tags x 5 x 4 are 1,000 fish, to within a relative error of 1 / sqrt(50).
    band = rows.loc[("Elm", "Ash"), ["median", "lower", "upper"]].tolist()
    assert band == pytest.approx([0.25, 0.197, 0.312], abs=0.008)
    page = (tmp_path / "appendix.html").read_text(encoding="utf-8")
    assert "in each year, with 90% bands" in page and "could not be drawn" not in page
    assert run.tables["donor_rates"]["recovered"].tolist() == [350, 67]


def test_the_recipients_rate_is_withheld_where_the_tags_cannot_give_it():
    later = {"first_release_date": 20110501}
    untagged = {"cwt_1st_mark_count": None, "non_cwt_1st_mark_count": 90_000}
    releases = [*RELEASES, release("030303", "ELM", **later), release("!1", **later, **untagged)]
    recoveries = found(30, "010101") + found(5, "010101", "ELM R") + found(40, "020202", "ELM R")
    recoveries += found(40, "030303", "ELM R", run_year=2014)
    samples = [sample("A", "ASH R", 500, 0, catch_year=2014)]
    escapement = spawners(Ash=[500, 500], Elm=[100, 100])
    record = rates(spec_with(releases, recoveries, catch_sample=samples, escapement=escapement))
    assert set(record.tables["recipient_rates_by_year"]["year"]) == {2013}
    texts = " ".join(s.text for s in record.statements if s.verdict == "warning")
    assert "strays from Ash in 2014" in texts and "withheld for Ash in 2014" in texts


@needs_real_data
def test_vancouver_island_chinook_converge():
    folder = REAL_DATA / "rmis" / "bc_chinook"
    rivers = {"GSVI?0100": "Big Qualicum", "GSVI?0102": "Little Qualicum", "GSVI?0105": "Puntledge"}
    rivers |= {"GSVI?0118": "Cowichan", "GSVI?0126": "Nanaimo", "JNST?0106": "Quinsam"}
    sites = [
        {"site": f"2FS{sector}{code.replace('?', kind)}", "stock": river}
        for code, river in rivers.items()
        for sector in ("^^", "99")
        for kind in "HR"
    ]
    data = {key: folder / f"{key}.csv" for key in ("releases", "recoveries")}
    spec = {"data": data | {"sites": pd.DataFrame(sites)}, "tags": {"run": "fall"}}
    run = strayfit.run(spec, progress=False)
    assert run.converged
    assert set(run.tables["donor_rates"]["source"]) == set(rivers.values())
