"""A plug-in of any family may rely on these names."""

from simtrial.contracts.analysis import Analysis
from simtrial.contracts.contrast import Contrast
from simtrial.contracts.estimator import Estimator, Joint, Model, Prediction
from simtrial.contracts.evidence import Evidence
from simtrial.contracts.looks import Looks
from simtrial.contracts.monitor import Assessment, Look, Monitor, Remit, Ruling
from simtrial.contracts.policy import Decision, Policy, Traits
from simtrial.contracts.population import FinishedTrial, Population, SurvivalPopulation
from simtrial.contracts.second_stage import SecondStage
from simtrial.contracts.setting import Setting
from simtrial.data.sample import Data
from simtrial.data.table import Account, PatientTable
from simtrial.data.visit import Visit
from simtrial.errors import suggest
from simtrial.outcomes import BinaryOutcome, CountOutcome, Ending, NormalOutcome, Outcome, kind_seen_in
from simtrial.outcomes.survival import SurvivalOutcome
from simtrial.parsing.formula import Formula
from simtrial.parsing.options import Choice, Options, StudyPath
from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.links import Identity, Log, Logit, Scale
from simtrial.stats.spending import Bounds, obrien_fleming, pocock
from simtrial.stats.survival import LogRank, cox, kaplan_meier, log_rank

Records = PatientTable
"""This is the name under which `PatientTable` was first released."""

__all__ = [
    "Account",
    "Analysis",
    "Assessment",
    "BinaryOutcome",
    "Bounds",
    "Choice",
    "Contrast",
    "CountOutcome",
    "Data",
    "Decision",
    "Ending",
    "Estimator",
    "Evidence",
    "FinishedTrial",
    "Flags",
    "Floats",
    "Formula",
    "Identity",
    "Integers",
    "Joint",
    "Log",
    "LogRank",
    "Logit",
    "Look",
    "Looks",
    "Model",
    "Monitor",
    "NormalOutcome",
    "Options",
    "Outcome",
    "PatientTable",
    "Policy",
    "Population",
    "Prediction",
    "Records",
    "Remit",
    "Ruling",
    "Scale",
    "SecondStage",
    "Setting",
    "StudyPath",
    "SurvivalOutcome",
    "SurvivalPopulation",
    "Traits",
    "Visit",
    "cox",
    "kaplan_meier",
    "kind_seen_in",
    "log_rank",
    "obrien_fleming",
    "pocock",
    "suggest",
]
