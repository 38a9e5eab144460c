"""Bayesian carrying capacity and resilience for fish stocks linked by dispersal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from strayfit.errors import InputError

if TYPE_CHECKING:
    from strayfit.advising import outlook
    from strayfit.analysis import run
    from strayfit.changes import diff
    from strayfit.checking import check
    from strayfit.companions.reproduction import reproduce
    from strayfit.curves import register_curve
    from strayfit.inputs.assessment import read_iscam, read_pacea
    from strayfit.results import Run, load, report
    from strayfit.simulation.design import design
    from strayfit.simulation.synthetic import simulate
    from strayfit.simulation.validation import validate
    from strayfit.spec import load_spec
    from strayfit.starter import init

__all__ = [
    "InputError",
    "Run",
    "check",
    "design",
    "diff",
    "init",
    "load",
    "load_spec",
    "outlook",
    "read_iscam",
    "read_pacea",
    "register_curve",
    "report",
    "reproduce",
    "run",
    "simulate",
    "validate",
]

# Imported on first use, so that `strayfit --help` does not wait for pandas.
_HOMES = {
    "Run": "results",
    "check": "checking",
    "design": "simulation.design",
    "diff": "changes",
    "init": "starter",
    "load": "results",
    "load_spec": "spec",
    "outlook": "advising",
    "read_iscam": "inputs.assessment",
    "read_pacea": "inputs.assessment",
    "register_curve": "curves",
    "report": "results",
    "reproduce": "companions.reproduction",
    "run": "analysis",
    "simulate": "simulation.synthetic",
    "validate": "simulation.validation",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("strayfit")
    if name not in _HOMES:
        raise AttributeError(f"module 'strayfit' has no attribute '{name}'")
    return getattr(import_module(f"strayfit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
