"""What a policy, an estimator or a population may rely on. Built-in kinds get nothing more."""

from simtrial.contracts.component import Choice, Options, StudyPath
from simtrial.contracts.estimator import Estimator, Model, Prediction
from simtrial.contracts.evidence import Evidence
from simtrial.contracts.formula import Formula
from simtrial.contracts.policy import Decision, Policy, Traits
from simtrial.contracts.population import Account, FinishedTrial, Population, Records
from simtrial.contracts.setting import Data, Floats, Integers, Setting
from simtrial.errors import suggest

__all__ = [
    "Account",
    "Choice",
    "Data",
    "Decision",
    "Estimator",
    "Evidence",
    "FinishedTrial",
    "Floats",
    "Formula",
    "Integers",
    "Model",
    "Options",
    "Policy",
    "Population",
    "Prediction",
    "Records",
    "Setting",
    "StudyPath",
    "Traits",
    "suggest",
]
