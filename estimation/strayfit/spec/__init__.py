"""The analysis spec: a TOML file, validated into plain data. No value is ever run as code."""

from strayfit.spec.base import validated
from strayfit.spec.loading import SpecLike, bundled_specs, load_spec, parse_toml
from strayfit.spec.sections import Sampler, Spec
from strayfit.spec.sources import Source

__all__ = [
    "Sampler",
    "Source",
    "Spec",
    "SpecLike",
    "bundled_specs",
    "load_spec",
    "parse_toml",
    "validated",
]
