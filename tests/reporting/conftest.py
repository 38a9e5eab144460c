import pandas as pd
import pytest

import strayfit
from strayfit.reporting.figures.style import render
from strayfit.support.records import grid

HOSTILE = '=1+1<img src=x onerror="window.hacked=1">$x^$'


@pytest.fixture(scope="session")
def everything(tmp_path_factory, fabricate):
    """A saved run with fabricated draws, every section, and a stock with a troublesome name."""
    folder = tmp_path_factory.mktemp("everything")
    spec = strayfit.init(folder, tags=True)
    quoted = '"' + HOSTILE.replace('"', '""') + '"'
    for table in folder.glob("*.csv"):
        table.write_text(table.read_text().replace("PRD", quoted))
    grid(site=list("abc"), year=range(1970, 1985)).assign(occupied=[1, 0, 1, 1, 0] * 9).to_csv(
        folder / "sites.csv"
    )
    biomass = pd.read_csv(folder / "biomass.csv")
    biomass.assign(survey=HOSTILE)[["stock", "year", "spawners", "survey"]].rename(
        columns={"spawners": "index"}
    ).to_csv(folder / "index.csv", index=False)
    run = fabricate(
        spec,
        title="</title><script>window.hacked=1</script>",
        data={
            "occupancy": "sites.csv",
            "index": "index.csv",
            "second_biomass": {"path": "biomass.csv", "columns": {"spawners": "recruits"}},
        },
        companions=dict.fromkeys(
            ["historical", "straying", "production", "sources_and_sinks"], True
        ),
        checks={
            "retrospective": 1,
            "hindcast": 1,
            "biomass_scale": True,
            "excluded_rates": True,
            "sources": True,
            "outlook_from": 1995,
        },
        rules=[{"name": HOSTILE, "rate": 0.2, "cutoff": True, "tune": True}],
        dispersal={"hypotheses": ["constant", "density+regime"]},
        recruitment={"hypotheses": ["hockey_stick", "ware"]},
        projection={"harvest_step": 0.1},
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("strayfit.reporting.page.render", render)
        run.save(folder / "out")
    return run, folder / "out", HOSTILE
