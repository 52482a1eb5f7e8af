"""Simulate active clinical trials: what selective enrollment gains, and what it costs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simtrial.contracts import (
        Analysis,
        Assessment,
        Data,
        Decision,
        Estimator,
        Evidence,
        Formula,
        Joint,
        Look,
        Model,
        Monitor,
        Policy,
        Population,
        Prediction,
        Remit,
        Ruling,
        SecondStage,
        Setting,
        StudyPath,
        SurvivalPopulation,
        Traits,
        Visit,
    )
    from simtrial.errors import InputError, RunError
    from simtrial.protocol.operations import Costs, Operations, Site
    from simtrial.real.analysing import analyse
    from simtrial.real.deciding import decide
    from simtrial.results.rule import Rule
    from simtrial.results.stored import Results, load
    from simtrial.running.designing import Design, design
    from simtrial.running.runner import run
    from simtrial.study.definition import Study

# Searched in this order on first use, so that `simtrial --help` need not wait for numpy and pandas.
_HOMES = (
    "errors",
    "contracts",
    "protocol.operations",
    "study.definition",
    "results.rule",
    "results.stored",
    "running.runner",
    "running.designing",
    "real.deciding",
    "real.analysing",
)

__all__ = [
    "Analysis",
    "Assessment",
    "Costs",
    "Data",
    "Decision",
    "Design",
    "Estimator",
    "Evidence",
    "Formula",
    "InputError",
    "Joint",
    "Look",
    "Model",
    "Monitor",
    "Operations",
    "Policy",
    "Population",
    "Prediction",
    "Remit",
    "Results",
    "Rule",
    "Ruling",
    "RunError",
    "SecondStage",
    "Setting",
    "Site",
    "Study",
    "StudyPath",
    "SurvivalPopulation",
    "Traits",
    "Visit",
    "analyse",
    "decide",
    "design",
    "load",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'simtrial' has no attribute {name!r}")
    homes = (import_module(f"simtrial.{home}") for home in _HOMES)
    return next(getattr(home, name) for home in homes if hasattr(home, name))


def __dir__() -> list[str]:
    return __all__
