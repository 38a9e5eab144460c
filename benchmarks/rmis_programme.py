"""A SIMULATED coded-wire tag programme, written as RMIS's three files. No likelihood is used here.

Each river has a hatchery and one or two reaches, which are scanned unequally and not every year.
Strays favour other reaches than a river's own fish do. Broods and groups differ in survival, age at
return and straying. Only part of a group is tagged, and some groups not at all.
"""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

RIVERS = ["Ash", "Birch", "Cedar", "Elm"]
BROODS, AGES = range(2010, 2015), (3, 4)
_BROOD_SD, _GROUP_SD = 0.25, 0.25  # of the logit of straying
_TAGS_LOST = 0.03


def _site(river, reach):
    return f"9F{river.upper():<6} {'H' if reach == 0 else f'R{reach}'}"


def _groups(rng):
    """Two tagged groups in each brood of each river, and at times an untagged one."""
    for home, river in enumerate(RIVERS):
        tagged_share, untagged_chance = rng.choice([0.25, 0.5, 1.0]), rng.choice([0, 0.6])
        for brood in BROODS:
            survival = 0.002 * rng.lognormal(0, 0.5)
            at_three = rng.beta(12, 8)
            for number in range(2 + (rng.random() < untagged_chance)):
                fish = int(rng.uniform(60_000, 200_000))
                tagged = round(fish * tagged_share) * (number < 2)
                code = f"{'0' if tagged else '!'}9{home}{brood % 100}{number}"
                record = {
                    "tag_code_or_release_id": code,
                    "species": 1,
                    "brood_year": brood,
                    "first_release_date": f"{brood + 1}0501",
                    "rearing_type": "H",
                    "hatchery_location_code": _site(river, 0),
                    "release_location_code": _site(river, 1),
                    "cwt_1st_mark": "5000" if tagged else "",
                    "cwt_1st_mark_count": tagged or "",
                    "non_cwt_1st_mark_count": fish - tagged,
                    "simulated": True,
                }
                yield (
                    home,
                    record,
                    (tagged, fish - tagged),
                    survival * rng.lognormal(0, 0.25),
                    at_three,
                )


def simulate_programme(rng, folder):
    """Write the files, and return a spec, each river's true chance of straying, and the true
    strays by source, destination and year."""
    count = len(RIVERS)
    reaches = [(river, reach) for river in range(count) for reach in range(rng.integers(2, 4))]
    river_of = np.array([river for river, _ in reaches])
    is_hatchery = np.array([reach == 0 for _, reach in reaches])
    logits = rng.normal(-2.2, 0.8, count)
    by_brood = {brood: rng.normal(logits, _BROOD_SD) for brood in BROODS}
    pattern = (1 - np.eye(count)) * rng.lognormal(0, 0.8, (count, count))
    pattern /= pattern.sum(axis=1, keepdims=True)
    own = np.arange(count)[:, None] == river_of
    liking = rng.lognormal(0, 0.7, len(reaches)) * rng.lognormal(is_hatchery * (2 * own - 1), 0.7)
    liking /= np.array([np.bincount(river_of, row) for row in liking])[:, river_of]

    years = range(BROODS[0] + AGES[0], BROODS[-1] + AGES[-1] + 1)
    releases, tags, strays = [], Counter(), Counter()
    spawners = {year: rng.poisson(np.where(is_hatchery, 50, 600)) for year in years}  # wild fish
    for home, record, sizes, survival, at_three in _groups(rng):
        releases.append(record)
        leaving = expit(rng.normal(by_brood[record["brood_year"]][home], _GROUP_SD))
        settling = (leaving * pattern[home] + (1 - leaving) * np.eye(count)[home])[river_of]
        for age, share in zip(AGES, (at_three, 1 - at_three), strict=True):
            year = record["brood_year"] + age
            marked, unmarked = rng.multinomial(
                rng.binomial(sizes, survival * share), settling * liking[home]
            )
            spawners[year] += marked + unmarked
            for place, river in enumerate(river_of):
                tags[year, place, record["tag_code_or_release_id"]] = marked[place]
                strays[RIVERS[home], RIVERS[river], year] += marked[place] + unmarked[place]

    usual = np.where(is_hatchery, 1.0, np.exp(rng.uniform(np.log(0.05), np.log(0.6), len(reaches))))
    samples, recoveries = [], []
    for year in years:
        skipped = rng.random(count) < 0.05
        for place, (river, reach) in enumerate(reaches):
            fish = spawners[year][place]
            fraction = min(usual[place] * rng.lognormal(0, 0.3), 1)
            if skipped[river] or (reach and rng.random() < 0.15):
                if rng.random() < 0.5:  # an agency may report the fish that it did not sample
                    continue
                fraction = 0
            sample = {
                "reporting_agency": "SIM",
                "catch_sample_id": f"S{place}",
                "species": 1,
                "fishery": 54 if reach else 50,
                "sample_type": 1,
                "detection_method": "V",
            }
            here = [
                code
                for (y, p, code), n in tags.items()
                if (y, p) == (year, place)
                for _ in range(n)
            ]
            examined = round(fraction * fish)
            found = [here[n] for n in rng.permutation(fish)[:examined] if n < len(here)]
            read = [code for code in found if rng.random() > _TAGS_LOST]
            estimate = round(fish / examined * len(found) / len(read), 2) if read else ""
            site = _site(RIVERS[river], reach)
            samples.append(
                sample
                | {"catch_year": year, "catch_location_code": site}
                | {"number_caught": fish, "number_sampled": examined, "number_estimated": estimate}
                | {"number_recovered_decoded": len(read)}
                | {"number_recovered_lost_cwts": len(found) - len(read)}
            )
            recoveries += [
                sample
                | {"recovery_id": f"{place}-{n}", "run_year": year, "recovery_location_code": site}
                | {"tag_status": 1, "tag_code": code, "estimated_number": estimate}
                for n, code in enumerate(read)
            ]

    tables = {
        "releases": releases,
        "recoveries": recoveries,
        "catch_sample": samples,
        "sites": [{"site": f"9F{river.upper()}*", "stock": river} for river in RIVERS],
        "escapement": [
            {"stock": river, "year": year, "spawners": total}
            for year in years
            for river, total in zip(RIVERS, np.bincount(river_of, spawners[year]), strict=True)
        ],
    }
    paths = {key: str(Path(folder) / f"{key}.csv") for key in tables}
    for key, rows in tables.items():
        pd.DataFrame(rows).to_csv(paths[key], index=False)
    donors = expit(logits + rng.normal(0, np.hypot(_BROOD_SD, _GROUP_SD), (100_000, 1))).mean(
        axis=0
    )
    spec = {"title": "A simulated coded-wire tag programme", "data": paths}
    return spec, dict(zip(RIVERS, donors, strict=True)), strays
