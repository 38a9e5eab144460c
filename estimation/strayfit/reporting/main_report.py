"""The report's argument, in order: findings, results, fits, hypotheses, trust, then the rest."""

import numpy as np
import pandas as pd

from strayfit.reporting.companion_report import companion_sections
from strayfit.reporting.contents import Contents
from strayfit.reporting.figures import fits, outlook, results
from strayfit.reporting.outlook_report import advice_section, history_section, outlook_section
from strayfit.reporting.page import Section, Table, plain_headers
from strayfit.reporting.result_report import result_sections
from strayfit.summaries.outputs import FINDINGS, RunOutputs


def report_sections(run: RunOutputs) -> list[Section]:
    show = Contents(run)
    warnings = run.statements("warnings")
    grave = warnings["verdict"] == "fail"
    opening = pd.concat(
        [
            warnings[grave],
            run.statements(*FINDINGS),
            warnings[~grave],
            _failed_checks(run),
        ]
    )
    return [
        Section("Findings", "Figures are posterior medians, with 90% bands in brackets.", opening),
        history_section(run, show),
        outlook_section(run, show),
        advice_section(run, show),
        *result_sections(run, show),
        Section(
            "Do the models fit?",
            statements=run.statements("predictive"),
            items=[
                show.plot(
                    "predictive",
                    fits.predictive,
                    "Each observation against data simulated from the posterior; a yearly series'"
                    " from the fitted state of the year before.",
                )
            ],
        ),
        _hypotheses(run, show),
        _trust(run, show),
        *companion_sections(run, show),
        _provenance(run, show),
    ]


def _failed_checks(run: RunOutputs) -> pd.DataFrame:
    checks = run.statements("predictive", "trust")
    failed = checks[checks["verdict"] == "fail"]
    text = (
        f"{len(failed)} of the checks on fit and trust failed. Read them below before relying on"
        " these figures."
    )
    return failed.head(1).assign(verdict="warning", text=text, advice="")


def _hypotheses(run: RunOutputs, show: Contents) -> Section:
    reference = f"{run.spec.projection.reference_harvest:.0%}"
    return Section(
        "Hypotheses",
        "Each is scored on data that it was not fitted to (elpd; higher is better). A gap under 4,"
        " or under two standard errors, is one that the data cannot tell. Weights set the mixture"
        " that is projected; they are not probabilities.",
        run.statements("hypotheses"),
        [
            show.table(
                "hypotheses",
                "Predictive scores and stacking weights.",
                lambda rows: plain_headers(
                    rows.drop(columns="weight_mcse")
                    .round(2)
                    .assign(elpd=rows["elpd"].map("{:.1f}".format))
                ),
            ),
            show.plot(
                "by_hypothesis",
                results.side_by_side,
                "Total capacity under each hypothesis alone.",
                "capacity",
            ),
            show.plot(
                "by_hypothesis",
                results.side_by_side,
                f"Resilience to {reference} harvest under each hypothesis alone.",
                "depletion",
            ),
            show.bands(
                "by_hypothesis",
                f"Capacity, and spawners over capacity at {reference} harvest (depletion), by"
                " stock.",
                "quantity component hypothesis regime",
                "stock",
                folded=True,
            ),
            show.plot(
                "contributions", results.contributions, "Where each band's width comes from."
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


def _trust(run: RunOutputs, show: Contents) -> Section:
    capacity = "quantity == 'capacity'"
    return Section(
        "How far can this be trusted?",
        statements=run.statements("trust"),
        items=[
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


def _provenance(run: RunOutputs, show: Contents) -> Section:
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
        "Inputs, priors, diagnostics and provenance",
        statements=run.statements("inputs"),
        items=[
            show.table(
                "input_accounts",
                "Every input record is used or set aside; input_rows.csv lists the rows.",
            ),
            show.table(
                "diagnostics",
                "Convergence of each fit, and of the short refits that score it.",
                diagnostics,
            ),
            show.table("priors", "Priors.", folded=True),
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
