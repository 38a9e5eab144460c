"""What fitted colonisation and extinction rates mean for spawning sites."""

import numpy as np

from strayfit.companions.levins import Levins
from strayfit.inference.fitting import Fit
from strayfit.inputs.dataset import Dataset
from strayfit.models.occupancy import Occupancy
from strayfit.records import Record, band, interval

SECTION = "occupancy"
START, YEARS = 0.1, 40
# Extra extinction from fishing, as multiples of the fitted rate.
FISHING = (0.0, 0.5, 1.0)


def occupancy_tables(dataset: Dataset, fit: Fit) -> Record:
    record, model = Record(), fit.model
    assert isinstance(model, Occupancy)
    surveys = (
        dataset.tables["occupancy"].groupby("year")["occupied"].agg(share="mean", surveyed="count")
    )
    record.add("occupancy_observed", surveys.reset_index())
    colonisation, extinction = (draws for _, draws in fit.described["occupancy"].values())
    for regime, name in enumerate(dataset.regimes):
        if not model.data["years"][:, regime].any():
            record.say(SECTION, f"No sites were surveyed in the {name} regime.", "warning")
            continue
        m, e = colonisation[:, regime], extinction[:, regime]
        fitted = Levins(m, e)
        for quantity, draws in {
            "colonisation": m,
            "extinction": e,
            "equilibrium": fitted.equilibrium,
            "sensitivity_to_colonisation": fitted.sensitivities[0],
            "sensitivity_to_extinction": fitted.sensitivities[1],
            "recovery_years": fitted.recovery_time(START),
        }.items():
            record.add("occupancy", band(draws), regime=name, quantity=quantity)
        for multiple in FISHING:
            years = np.arange(YEARS + 1)
            paths = Levins(m[:, None], e[:, None], multiple * e[:, None]).trajectory(START, years)
            record.add("occupancy_paths", band(paths, year=years), regime=name, fishing=multiple)
        found = [interval(band(draws).iloc[0]) for draws in (m, e, fitted.equilibrium)]
        record.say(
            SECTION,
            f"In the {name} regime, colonisation is {found[0]} and extinction {found[1]} a year, so"
            f" the share of sites occupied settles at {found[2]}.",
        )
    if model.left_out:
        record.say(
            SECTION,
            f"{model.left_out} pairs of surveys reach outside the regimes and are not fitted.",
            "warning",
        )
    return record
