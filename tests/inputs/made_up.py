"""Made-up tables, and the means to read them and to follow a refusal's advice."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import strayfit
from strayfit import InputError
from strayfit.inputs.loading import load_dataset
from tests.support import CASES, spec_of

YEARS = np.arange(1991, 2011)
SIZES = np.round(20 + 6 * np.sin(YEARS), 2)
CATCH = pd.DataFrame({"stock": "A", "year": YEARS, "catch": np.round(3 + np.cos(YEARS), 2)})
SERIES = CATCH.assign(spawners=SIZES, recruits=SIZES[::-1] / 2)
SURVEY = pd.DataFrame({"stock": "A", "year": YEARS, "index": SIZES})
LATE = YEARS > 2002


def case(name):
    folder, _, file = name.partition("/")
    return strayfit.load_spec(CASES / folder / f"{file or 'spec'}.toml")


def made(folder, **tables):
    texts = {k: t if isinstance(t, str) else t.to_csv(index=False) for k, t in tables.items()}
    texts.setdefault("biomass", (CATCH if "index" in tables else SERIES).to_csv(index=False))
    return strayfit.load_spec(spec_of(folder, {"life_history": {"recruit_lag": 1}}, **texts))


def loaded(spec):
    return load_dataset(spec)[0]


def advised(spec, words, answer="If so"):
    """What is read once the lines under this answer in the refusal are pasted into the spec."""
    with pytest.raises(InputError, match=words) as refusal:
        loaded(spec)
    lines = re.search(rf"^{answer}.*\n((?:    .*\n?)+)", str(refusal.value), re.MULTILINE)[1]
    return loaded(spec.changed(data=tomllib.loads(lines))).tables


def means(table, by, column):
    return table.groupby(by)[column].mean().to_dict()
