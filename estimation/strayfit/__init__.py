"""Bayesian carrying capacity and resilience for fish stocks linked by dispersal."""

from importlib import import_module
from typing import TYPE_CHECKING

from strayfit.support.errors import InputError

if TYPE_CHECKING:
    from strayfit.commands.ask import ask
    from strayfit.commands.check import check
    from strayfit.commands.design import design
    from strayfit.commands.diff import diff
    from strayfit.commands.init import init
    from strayfit.commands.outlook import outlook
    from strayfit.commands.project import project
    from strayfit.commands.report import report
    from strayfit.commands.reproduce import reproduce
    from strayfit.commands.run import run
    from strayfit.commands.simulate import simulate
    from strayfit.commands.validate import validate
    from strayfit.curves import register_curve
    from strayfit.inputs.formats.assessment import read_iscam, read_pacea
    from strayfit.results.run import Run, load
    from strayfit.spec import load_spec

__all__ = [
    "InputError",
    "Run",
    "ask",
    "check",
    "design",
    "diff",
    "init",
    "load",
    "load_spec",
    "outlook",
    "project",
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
    **{name: f"commands.{name}" for name in __all__},
    **dict.fromkeys(("Run", "load"), "results"),
    **dict.fromkeys(("read_iscam", "read_pacea"), "inputs.formats.assessment"),
    "load_spec": "spec",
    "register_curve": "curves",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("strayfit")
    if name not in _HOMES:
        raise AttributeError(f"module 'strayfit' has no attribute '{name}'")
    return getattr(import_module(f"strayfit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
