"""The chains of fits that failed, and priors against posteriors."""

import json

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from strayfit.reporting.figures import style
from strayfit.reporting.figures.style import GREY, legend, panels, split
from strayfit.summaries.outputs import RunOutputs

_WORST, _RANK_BINS = 3, 10


def failed_fits(run: RunOutputs) -> dict[str, xr.Dataset]:
    """By name, the draws of each fit that failed its checks."""
    kept = {
        (node.attrs["model"], " / ".join(json.loads(node.attrs["hypotheses"]).values())): node[
            "posterior"
        ].to_dataset()
        for group in ("fits", "rivals")
        if group in run.draws.children
        for node in run.draws[group].children.values()
    }
    found, failed = {}, run.tables["diagnostics"].query("not converged")
    for model, label, used in failed[["component", "hypothesis", "used"]].itertuples(index=False):
        if not used and (model, label) not in kept:  # a check's refit
            continue
        if (model, label) not in kept:  # format 1 has only the quantities that were reported
            kept[model, label] = run.draws["posterior"][model].to_dataset().sel(hypothesis=label)
        found[f"{model} ({label})"] = kept[model, label]
    return found


def _worst(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The numbers whose chains' halves differ most, as ranks do, each as (chain, draw)."""
    found = []
    for name, array in draws.data_vars.items():
        flat = array.to_numpy().astype(float).reshape(*array.shape[:2], -1)
        ranks = flat.reshape(-1, flat.shape[-1]).argsort(axis=0).argsort(axis=0).reshape(flat.shape)
        halves = np.concatenate([half.mean(axis=1) for half in np.array_split(ranks, 2, axis=1)])
        apart = np.where(flat.std(axis=(0, 1)) > 0, halves.std(axis=0), -1)
        place = int(apart.argmax())
        found.append(
            (apart[place], f"{name}" + f"[{place}]" * (flat.shape[-1] > 1), flat[..., place])
        )
    return {name: chains for _, name, chains in sorted(found, key=lambda f: -f[0])[:_WORST]}


def chains(run: RunOutputs, number: str) -> Figure:
    """Traces and ranks of a failed fit's worst parameters."""
    worst = _worst(list(failed_fits(run).values())[int(number) - 1])
    titles = [f"{name}: {kind}" for name in worst for kind in ("trace", "ranks")]
    figure, each = panels(titles, "Draw (left), and rank among all draws (right)", "", 2, 1.4)
    for draws, (_, trace), (_, ranked) in zip(worst.values(), each, each, strict=False):
        ranks = draws.ravel().argsort().argsort().reshape(draws.shape)
        edges = np.linspace(0, ranks.size, _RANK_BINS + 1)
        for chain, (values, own) in enumerate(zip(draws, ranks, strict=True)):
            trace.plot(values, color=style.colour(chain), linewidth=0.4, alpha=0.8)
            counts = np.histogram(own, edges)[0]
            ranked.stairs(
                counts, edges, color=style.colour(chain), linestyle=style.DASHES[chain % 4]
            )
        ranked.axhline(draws.shape[1] / _RANK_BINS, color=GREY, linewidth=0.6)
    return figure


def prior_posterior(run: RunOutputs) -> Figure:
    """Priors over posteriors, for the parameters that matter most."""
    table = run.tables["prior_posterior"]
    by_name = split(table.assign(name=table["parameter"].str.replace("_", " ")), "name")
    figure, each = panels(list(by_name), "Value, on the model's scale", "Density", height=1.3)
    for name, axes in each:
        rows = by_name[name].drop_duplicates(["parameter", "value"])
        rows = rows[rows["component"] == rows["component"].iloc[0]]
        axes.fill_between(
            rows["value"],
            rows["posterior"],
            step="mid",
            alpha=0.6,
            color=style.colour(0),
            linewidth=0,
        )
        axes.plot(rows["value"], rows["prior"], color="black", linestyle="--", linewidth=1)
        axes.set(yticks=[], ylim=(0, None))
    marks: dict[str, style.Look] = {"prior": {"color": "black", "linestyle": "--"}}
    legend(
        figure, [], marks | {"posterior": {"color": style.colour(0), "linewidth": 6, "alpha": 0.6}}
    )
    return figure
