"""What the analysis of a trial knows beside its record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Floats, Formula, Integers, Policy, Setting
from simtrial.data.coding import Coding, Columns
from simtrial.data.record import Patients
from simtrial.protocol import criteria
from simtrial.protocol.analysis_plan import AnalysisPlan
from simtrial.protocol.dropout import DropoutModel
from simtrial.protocol.plan import Plan


@dataclass(frozen=True, kw_only=True)
class TrialDesign:
    setting: Setting
    coding: Coding
    policy: Policy
    """The trial's own copy, which learns its rules."""
    analysis: AnalysisPlan
    dropout_model: DropoutModel

    def covariates(self, x: Floats) -> Columns:
        """The covariates that these features encode."""
        columns: dict[str, Any] = {}
        for name, levels in self.coding.levels.items():
            part = x[:, self.columns_of(name)]
            columns[name] = (
                pd.Categorical.from_codes(level_numbers(part), pd.Index(levels)) if levels else part[:, 0]
            )
        return columns

    def meeting(self, test: Formula, patients: Patients) -> Flags:
        """Which patients are eligible and pass a further test. It fails where it needs an imputed value."""
        verdicts = patients.eligible.copy()
        covariates = self.coding.frame(self.covariates(patients.x[verdicts]))
        recorded = covariates.mask(patients.imputed[verdicts]) if patients.imputed.any() else None
        verdicts[patients.eligible] = criteria.eligible(test, covariates, recorded)
        return verdicts

    def columns_of(self, name: str) -> slice:
        """The features that encode a covariate."""
        first = 0
        for other, levels in self.coding.levels.items():
            width = len(levels) if levels and len(levels) != 2 else 1
            if other == name:
                return slice(first, first + width)
            first += width
        raise KeyError(name)


def level_numbers(indicators: Floats) -> Integers:
    """Each patient's level of a category, from its columns of the features."""
    return np.asarray(
        indicators[:, 0] if indicators.shape[1] == 1 else indicators.argmax(axis=1), dtype=np.int64
    )


def design_of(plan: Plan, policy: Policy) -> TrialDesign:
    return TrialDesign(
        setting=plan.setting,
        coding=plan.coding,
        policy=policy,
        analysis=plan.analysis_of(policy),
        dropout_model=plan.dropout_model,
    )
