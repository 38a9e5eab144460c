"""A short account of the methods, written from the spec that was run."""

import pandas as pd

from strayfit.reporting.benchmark_report import brood_methods
from strayfit.reporting.contents import Contents
from strayfit.reporting.page import Prose, Section, Table
from strayfit.summaries.fits.draws import mixture_size
from strayfit.summaries.outputs import RunOutputs
from strayfit.support.records import listing

_MOST_NAMED = 12  # under a page's title
_CITATIONS = {
    "smp": (
        "Ware, D. M., and Schweigert, J. 2002. Metapopulation dynamics of British Columbia"
        " herring during cool and warm climate regimes. Canadian Science Advisory Secretariat"
        " Research Document 2002/107."
    ),
    "nuts": (
        "Hoffman, M. D., and Gelman, A. 2014. The No-U-Turn sampler. Journal of Machine Learning"
        " Research 15: 1593-1623."
    ),
    "pymc": (
        "Abril-Pla, O., and others. 2023. PyMC: a modern, and comprehensive probabilistic"
        " programming framework in Python. PeerJ Computer Science 9: e1516."
    ),
    "loo": (
        "Vehtari, A., Gelman, A., and Gabry, J. 2017. Practical Bayesian model evaluation using"
        " leave-one-out cross-validation and WAIC. Statistics and Computing 27: 1413-1432."
    ),
    "bridge": (
        "Meng, X.-L., and Wong, W. H. 1996. Simulating ratios of normalizing constants via a"
        " simple identity. Statistica Sinica 6: 831-860."
    ),
    "stacking": (
        "Yao, Y., Vehtari, A., Simpson, D., and Gelman, A. 2018. Using stacking to average"
        " Bayesian predictive distributions. Bayesian Analysis 13: 917-1007."
    ),
}


def citation(run: RunOutputs) -> str:
    """What a panel needs to cite a page: when it was run and with what, and what its names mean."""
    dataset, facts = run.dataset, run.provenance
    text = f"Run on {facts['created'][:10]} with strayfit {facts['versions']['strayfit']}."
    if len(dataset.regimes) > 1:
        # One that is named by its years has them once.
        each = (", ".join(dict.fromkeys([r, dataset.years_of(r)])) for r in dataset.regimes)
        text += f" Regimes: {'; '.join(each)}."
    elif len(years := dataset.years_with_data):
        text += f" Data: {years[0]}-{years[-1]}."
    names = _full_names(run)
    if 0 < len(names) <= _MOST_NAMED:
        text += f" Stocks: {'; '.join(names['stock'] + ', ' + names['name'])}."
    return text


def _full_names(run: RunOutputs) -> pd.DataFrame:
    stocks = run.inputs.get("stocks", pd.DataFrame()).reindex(columns=["stock", "name"]).fillna("")
    return stocks[stocks["name"].ne("") & stocks["name"].ne(stocks["stock"])]


def _tried(run: RunOutputs, component: str) -> str:
    return listing(f"'{hypothesis.name}'" for hypothesis in getattr(run.spec, component).hypotheses)


def _data(run: RunOutputs) -> Prose:
    tables = [
        f"{key.replace('_', ' ')} ({len(rows):,} rows"
        + (f", {rows['year'].min()}-{rows['year'].max()}" if "year" in rows and len(rows) else "")
        + (", SIMULATED)" if key in run.dataset.simulated else ")")
        for key, rows in run.inputs.items()
        if key != "stocks"
    ]
    regimes = [f"{name} ({run.dataset.years_of(name)})" for name in run.dataset.regimes]
    text = f"The data were {listing(tables, 20)}. The regimes were {listing(regimes, 20)}."
    return Prose(f"{text} {run.spec.report.note}")


def _movement(run: RunOutputs, fitted: set[str]) -> Prose | None:
    if not fitted & {"tags", "dispersal", "distance"}:
        return None
    dataset, settings = run.dataset, run.spec.dispersal
    sources = {
        "dispersal_rates": "yearly rates were beta, or beta-binomial where their tags were counted",
        "strays": "counts of strays were Dirichlet-multinomial",
        "releases": "tagged cohorts' fates were Dirichlet-multinomial, given the search"
        + " in each stratum" * dataset.has("strata"),
    }
    text = (
        "Movement was partially pooled across stocks:"
        f" {listing(said for key, said in sources.items() if dataset.has(key))}."
        f" The rate was fitted as {_tried(run, 'dispersal')}, and the pattern as"
        f" {_tried(run, 'distance')}."
    )
    if (steps := run.spec.tags.steps_per_year or 1) > 1:
        text += f" Cohorts were followed in {steps} steps a year."
    if dataset.has("releases") and run.spec.tags.returns != "once":
        text += " Loss differed by stock." * run.spec.tags.loss_by_area
        text += " Movement varied between years and cohorts." * run.spec.tags.movement_varies
    if settings.group_columns:
        text += f" Releases were grouped by {listing(settings.group_columns)}."
    weight = (
        "exp(pull[i] - decay[j] x km[j, i])"
        if dataset.has("distances")
        else "exp(pull[i] + route[j, i])"
    )
    return Prose(
        text,
        "leaving[j] = ceiling x logistic(intercept[j] + slope[j] x spawners[j])\n"
        f"share[j, i] is in proportion to {weight}",
    )


def _population(run: RunOutputs, fitted: set[str]) -> Prose | None:
    life = run.spec.life_history
    lag = run.dataset.lags[0] if len(set(run.dataset.lags)) == 1 else "the stock's lag"
    curve = f"recruits[t] = curve(spawners[t - {lag}]) x exp(error)"
    tried = f"Recruitment was fitted as {_tried(run, 'recruitment')}"
    if "population" in fitted:
        seen = {"assessment": "an assessment's series", "index": "a survey index"}
        if run.provenance.get("worked_out") is None:  # saved in format 1 or 2
            return Prose(
                "The stocks were followed together in one state-space model, observed through"
                f" {listing(seen[kind] for kind in run.dataset.observed)} with lognormal error."
                f" {tried}, and survival as {_tried(run, 'survival')}.",
                curve,
            )
        return Prose(
            "The stocks were followed together in one model, observed through"
            f" {listing(seen[kind] for kind in run.dataset.observed)}. An assessment's values with"
            " no limits, or narrow ones, were taken as given unless a survey stood beside them; the"
            f" rest were latent, with lognormal observation error. {tried}, and survival as"
            f" {_tried(run, 'survival')}. Process errors were autocorrelated and partly shared"
            " between stocks, unless the spec says otherwise. Adults kept less than their own"
            " biomass, and recruits matured over the following years.",
            f"{curve}\nbiomass[t] = (moved adults[t - 1] x {1 - life.spawn_loss:g} exp(G - M) +"
            " newly mature[t]) x exp(error)\n"
            "spawners[t] = biomass[t] - pre-spawning share x catch[t]",
        )
    if "survival" in fitted:
        return Prose(
            f"The assessment's series were taken as they are. {tried}, and net survival from the"
            f" yearly mass balance as {_tried(run, 'survival')}.",
            f"{curve}\nprefishery[t + 1] = moved spawners[t] x {1 - life.spawn_loss:g} exp(G - M)"
            " + recruits",
        )
    return Prose(f"{tried}, with lognormal residuals.", curve) if "recruitment" in fitted else None


def _inference(run: RunOutputs) -> Prose:
    sampler = run.spec.sampler
    text = (
        "Each model was written in PyMC (Abril-Pla and others 2023) and sampled with"
        f" {sampler.chains}"
        f" NUTS chains (Hoffman and Gelman 2014) of {sampler.draws:,} draws after"
        f" {sampler.tune:,} of"
        " warm-up."
    )
    if used := mixture_size(run.draws):
        text += f" The results rest on {used:,} of those draws."
    if _compared(run, "evidence_diff"):
        text += " Hypotheses were compared by marginal likelihood (Meng and Wong 1996)."
    if _is_stacked(run):
        text += (
            " They were scored by cross-validation (Vehtari and others 2017),"
            " and mixed by stacking (Yao and others 2018)."
        )
    if "deviations" in run.tables:
        text += (
            " Hypotheses of recruitment and survival were weighed in one further fit, with their"
            " effects summed out. No change had a prior probability of a half."
        )
    if "capacity" in run.tables:
        text += (
            " Each draw was projected to equilibrium in the structured metapopulation model of Ware"
            " and Schweigert (2002); capacity is the spawners there with no fishing."
        )
    if "outlook" in run.tables:
        text += f" It was also run on for {run.spec.outlook.years} years with its fitted variation."
    return Prose(text)


def _compared(run: RunOutputs, score: str) -> bool:
    """Whether any hypothesis lies below the best by this column of hypotheses.csv."""
    return bool(run.tables.get("hypotheses", pd.DataFrame()).filter([score]).gt(0).any(axis=None))


def _is_stacked(run: RunOutputs) -> bool:
    return _compared(run, "elpd_diff") and not run.dataset.has("releases")


def methods_section(run: RunOutputs, show: Contents) -> Section:
    """The data, models, priors and references of this run."""
    fitted = set(run.tables["diagnostics"]["component"])
    left_out = {"smp": "capacity" not in run.tables, "bridge": not _compared(run, "evidence_diff")}
    left_out |= dict.fromkeys(("loo", "stacking"), not _is_stacked(run))
    cited = sorted(text for key, text in _CITATIONS.items() if not left_out.get(key))
    series = brood_methods(run) or _population(run, fitted)
    paragraphs = [_data(run), _movement(run, fitted), series, _inference(run)]
    caption = "Every prior, by its name in the spec, with the models' parameters that have it."
    names = _full_names(run)
    tables = [
        Table("", "The stocks' full names.", names) if len(names) > _MOST_NAMED else None,
        show.table("priors", caption, folded=True),
    ]
    return Section(
        "Methods", items=[*paragraphs, *tables, *(Prose(text, small=True) for text in cited)]
    )
