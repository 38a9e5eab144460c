"""What the data taught about the parameters that decide the result: prior against posterior."""

import numpy as np
import pandas as pd

from strayfit.inference.posterior import Posterior
from strayfit.models.base import STANDARD, Described
from strayfit.models.pooling import contrasts
from strayfit.support.records import Record

_SHOWN, _BINS = 9, 40


def prior_and_posterior(posterior: Posterior, projected: Described) -> Record:
    """For each stage's leading fit. A parameter's `influence` is its rank correlation with total
    capacity, in the regime where that is strongest; without capacity there is none."""
    picks, found = posterior.picks(), []
    for name, stage in posterior.stages.items():
        which, draw = picks[name]
        own = which == stage.weights.argmax()
        totals = (
            projected["capacity"].draws[own].sum(axis=-1) if projected else np.empty((own.sum(), 0))
        )
        ranks = pd.DataFrame(totals).rank()
        ranks = ranks.loc[:, ranks.std() > 0]
        for p in stage.best.model.parameters:
            if p.size == 1 and p.prior is not STANDARD:
                values = stage.best.values[p.name].ravel()
                influence = ranks.corrwith(pd.Series(values[draw[own]]).rank()).abs().max()
                found.append((influence, name, p, values))
    record = Record()
    for influence, name, p, values in sorted(found, key=lambda f: -np.nan_to_num(f[0]))[:_SHOWN]:
        # Two regimes' shift is sampled as their contrast, and shown as the second less the first.
        scale = np.diff(contrasts(2)).item() if "".join(p.dims).endswith("_change") else 1.0
        prior, values = p.prior.frozen(), scale * values
        ends = [*scale * prior.ppf([0.05, 0.95]), *np.quantile(values, [0.001, 0.999])]
        edges = np.linspace(min(ends), max(ends), _BINS + 1)
        shares = {
            "prior": np.abs(np.diff(prior.cdf(edges / scale))),
            "posterior": np.histogram(values, edges)[0] / len(values),
        }
        rows = pd.DataFrame({"value": (edges[1:] + edges[:-1]) / 2, **shares})
        record.add(
            "prior_posterior", rows.assign(influence=influence), component=name, parameter=p.name
        )
    return record
