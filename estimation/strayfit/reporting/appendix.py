"""appendix.html, in order: the outlook, results, hypotheses, fits, trust, then the rest."""

import numpy as np
import pandas as pd

from strayfit.reporting.companion_report import companion_sections
from strayfit.reporting.comparison_report import comparison_items
from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import fits, outlook, results, sampling
from strayfit.reporting.methods import methods_section
from strayfit.reporting.outlook_report import advice_section, outlook_section
from strayfit.reporting.page import Notes, Section, Table, banded, plain_headers
from strayfit.reporting.placing import Placed
from strayfit.reporting.result_report import result_sections
from strayfit.summaries.outputs import RunOutputs

# The section that holds each topic's statements.
TOPICS = {
    "outlook": "Outlook and harvest rules",
    "capacity": "Carrying capacity",
    "movement": "Movement and flows",
    "curves": "Fitted curves",
    "hypotheses": "Hypotheses",
    "predictive": "Do the models fit?",
    "trust": "How far can this be trusted?",
    "inputs": "Inputs, diagnostics and provenance",
}


def appendix_sections(run: RunOutputs, said: Placed) -> list[Section]:
    """Every section, empty ones included."""
    show = Contents(run)
    return [
        outlook_section(run, show, said),
        advice_section(run, show),
        *result_sections(run, show, said),
        _hypotheses(run, show, said),
        _fit(run, show, said),
        _trust(run, show, said),
        *companion_sections(run, show),
        *(
            Section(name.capitalize(), statements=run.statements(name))
            for name in run.spec.companions.models
            if name != "production"
        ),
        methods_section(run, show),
        _provenance(run, show, said),
    ]


def _fit(run: RunOutputs, show: Contents, said: Placed) -> Section:
    return Section(
        "Do the models fit?",
        statements=said.beside("predictive", run.statements("predictive")),
        items=[
            *(
                show.plot(
                    "diagnostics",
                    sampling.chains,
                    f"The {name} fit failed its checks. These are its worst-mixed numbers, by"
                    " chain. Sound chains overlap, and have level ranks.",
                    str(number),
                )
                for number, name in enumerate(sampling.failed_fits(run), 1)
            ),
            show.plot(
                "predictive",
                fits.predictive,
                "Each observation against data simulated from the posterior; a yearly series'"
                " from the fitted state of the year before.",
            ),
            show.plot(
                "recoveries_by",
                fits.recoveries_by,
                "Observed tag recoveries (crosses) against the fit's, with 90% bands.",
            ),
        ],
    )


def _hypotheses(run: RunOutputs, show: Contents, said: Placed) -> Section:
    reference = f"{run.spec.projection.reference_harvest:.0%}"
    return Section(
        "Hypotheses",
        statements=said.beside("hypotheses", run.statements("consequences")),
        items=[
            Notes(run.statements("hypotheses")),
            *comparison_items(show),
            show.plot(
                "by_hypothesis",
                results.side_by_side,
                "The capacity of the whole, under each hypothesis alone.",
            ),
            show.bands(
                "by_hypothesis",
                f"Capacity, and spawners over capacity at {reference} harvest (depletion), by"
                " stock.",
                "quantity component hypothesis regime",
                "stock",
                folded=True,
            ),
            show.table(
                "contributions",
                "Where each band's width comes from: shares of its variance.",
                lambda rows: banded(
                    rows,
                    ["quantity", "regime", "stock"],
                    "component",
                    lambda r: f"{r['share']:.0%}",
                ),
                folded=True,
            ),
            show.bands(
                "effects",
                "Effect sizes on the models' logit or log scales; a regime's is against the first"
                " regime.",
                "component hypothesis effect regime stock",
                folded=True,
            ),
        ],
    )


def _trust(run: RunOutputs, show: Contents, said: Placed) -> Section:
    capacity = "quantity == 'capacity'"
    return Section(
        "How far can this be trusted?",
        statements=said.beside("trust", run.statements("trust")),
        items=[
            show.plot(
                "prior_posterior",
                sampling.prior_posterior,
                "Prior against posterior"
                + ", for the parameters that capacity follows most closely"
                * ("capacity" in run.tables)
                + ". Where the two agree, the data said little.",
            ),
            show.bands(
                "closed_stocks",
                "Capacity of connected and of closed stocks.",
                "regime stock",
                "structure",
                capacity,
                folded=True,
            ),
            show.table("sensitivity", "Power-scaling sensitivity of the parameters.", folded=True),
            show.table(
                "excluded_rates",
                "Dispersal hypotheses without and with the excluded rates.",
                folded=True,
            ),
            show.plot(
                "biomass_sources",
                fits.biomass_sources,
                "Spawners in the tagging years, by the two sources. The dotted line is equality.",
            ),
            show.table(
                "biomass_scale",
                "Dispersal hypotheses on each source. Compare elpd only within a source: the rows"
                " differ.",
            ),
            show.plot(
                "retrospective", results.retrospective, "Capacity as the last years are removed."
            ),
            show.plot(
                "past_outlook",
                outlook.past_outlook,
                "An outlook from a fit to earlier years, given the catches that were then taken."
                " Its band is for spawners, and the data scatter further.",
            ),
            show.table("mohns_rho", "Mohn's rho.", folded=True),
            show.table(
                "hindcast_skill",
                "Forecast error over that of repeating last year; below 1 is skill.",
                folded=True,
            ),
        ],
    )


def _provenance(run: RunOutputs, show: Contents, said: Placed) -> Section:
    facts = run.provenance
    sampler = run.spec.sampler
    lines = {
        "created": facts["created"],
        "seed": str(run.spec.seed),
        "sampling": (
            f"{sampler.chains} chains of {sampler.draws} draws; {facts['fits_reused']} of"
            f" {facts['fits']} fits reused"
        ),
        "versions": ", ".join(f"{name} {version}" for name, version in facts["versions"].items()),
        **{f"SHA-256 of {name}": digest for name, digest in facts["checksums"].items()},
    }

    def diagnostics(rows: pd.DataFrame) -> pd.DataFrame:
        rhats = {
            name: rows[name].map(lambda value: "" if np.isnan(value) else f"{value:.3f}")
            for name in ("max_rhat", "refit_max_rhat")
        }
        return plain_headers(rows.assign(**rhats)[rows["used"]].drop(columns="used"))

    return Section(
        "Inputs, diagnostics and provenance",
        statements=said.beside("inputs", said.failures, run.statements("inputs")),
        items=[
            show.table("since_last_run", "Medians before and after this refit.", folded=True),
            show.table(
                "input_accounts",
                "Every input record is used or set aside; input_rows.csv lists the rows.",
            ),
            show.table(
                "diagnostics",
                "Convergence of each fit, and of the short refits that score it.",
                diagnostics,
            ),
            show.bands(
                "parameters",
                "Parameters.",
                "component hypothesis parameter regime stock",
                folded=True,
            ),
            Table(
                "",
                "Provenance.",
                pd.DataFrame(lines.items(), columns=["item", "value"]),
                folded=True,
            ),
        ],
    )
