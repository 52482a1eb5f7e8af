"""What the analysis of a trial knows beside its record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Floats, Formula, Integers, Policy, Setting
from simtrial.data.coding import Coding, Columns
from simtrial.data.record import Patients
from simtrial.protocol import criteria
from simtrial.protocol.dropout import Dropout
from simtrial.protocol.operations import case_mixes
from simtrial.protocol.plan import Plan


@dataclass(frozen=True, kw_only=True)
class TrialDesign:
    setting: Setting
    coding: Coding
    policy: Policy
    """The trial's own copy, which learns its rules."""
    case_mixes: Integers
    """For each site, the position of its case mix among the study's distinct ones."""
    dropout: tuple[Dropout, ...]

    def covariates(self, x: Floats) -> Columns:
        """The covariates that these features encode."""
        columns: dict[str, Any] = {}
        first = 0
        for name, levels in self.coding.levels.items():
            width = len(levels) if levels and len(levels) != 2 else 1
            part, first = x[:, first : first + width], first + width
            codes = part[:, 0] if levels and len(levels) == 2 else part.argmax(axis=1)
            columns[name] = (
                pd.Categorical.from_codes(codes.astype(int), pd.Index(levels)) if levels else part[:, 0]
            )
        return columns

    def meeting(self, test: Formula, patients: Patients) -> Flags:
        """Which patients are eligible and pass a further test. It fails where it needs an imputed value."""
        verdicts = patients.eligible.copy()
        covariates = self.coding.frame(self.covariates(patients.x[verdicts]))
        recorded = covariates.mask(patients.imputed[verdicts]) if patients.imputed.any() else None
        verdicts[patients.eligible] = criteria.eligible(test, covariates, recorded)
        return verdicts

    def missing_chances(self, x: Floats) -> Floats:
        chances = np.zeros((len(x), len(self.dropout)))
        for arm, dropout in enumerate(self.dropout):
            if dropout and not dropout.hazard and len(x):
                chances[:, arm] = dropout.chances(self.coding.frame(self.covariates(x)))
        return chances


def design_of(plan: Plan, policy: Policy) -> TrialDesign:
    operations = plan.study.operations
    mixes = case_mixes(operations)
    return TrialDesign(
        setting=plan.setting,
        coding=plan.coding,
        policy=policy,
        case_mixes=np.array(
            [mixes.index(site.case_mix) for site in operations.sites for _ in range(site.count)]
        ),
        dropout=plan.dropout,
    )
