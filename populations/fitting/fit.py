"""Fits the parts of a population to a trial's records."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from populations.fitting.means import MeanModel
from populations.fitting.noise import noise_for
from populations.fitting.patients import PatientModel
from populations.fitting.regression import Regression
from populations.fitting.terms import Encoded, Encoder
from simtrial.contracts import Floats, Integers, Records
from simtrial.errors import InputError

FOLDS = 5
FEWEST_IN_ARM = 10
MOST_VALUES = 2_000_000


class Fit:
    def __init__(self, records: Records, heterogeneity: float) -> None:
        _check_size(records)
        # Sums are then taken in one order, so the fit does not depend on the number of cores.
        with threadpool_limits(1):
            self.patients = PatientModel(records.covariates)
            self._encoder = Encoder(records.covariates)
            x, arm, outcome = self._encoder(records.covariates), records.arm, records.outcome
            noise = noise_for(outcome)
            self.held_out = _held_out_predictions(x, arm, outcome).clip(*noise.bounds)
            """For each patient of the source, the mean on their arm from a fit that did not see them."""
            self.noise = noise(arm, outcome, self.held_out)
            regression = Regression(x, arm, outcome)
            self.modifiers = regression.modifiers
            reference = self._encoder(self.patients.reference())
            self._means = MeanModel(
                regression, reference, arm_means(arm, outcome), noise.bounds, heterogeneity
            )

    def means(self, patients: pd.DataFrame) -> Floats:
        return self._means(self._encoder(patients))


def arm_means(arm: Integers, values: Floats) -> Floats:
    return np.asarray(np.bincount(arm, values) / np.bincount(arm))


def _check_size(records: Records) -> None:
    for name, count in zip(records.arms, np.bincount(records.arm), strict=True):
        if count < FEWEST_IN_ARM:
            raise InputError(
                f"the arm {name!r} has {count} patients with an outcome, and a fit needs {FEWEST_IN_ARM}. "
                "Leave it out of `arms`, or describe the population with `formula`."
            )
    columns = sum(v.nunique() if v.dtype == "category" else 1 for _, v in records.covariates.items())
    if len(records.arm) * columns > MOST_VALUES:
        raise InputError(
            f"{len(records.arm):,} patients times {columns:,} covariates and levels is more than the "
            f"{MOST_VALUES:,} that can be fitted. Use fewer `covariates`, or a sample of the rows."
        )


def _held_out_predictions(x: Encoded, arm: Integers, outcome: Floats) -> Floats:
    from sklearn.model_selection import StratifiedKFold

    predicted = np.empty(len(arm))
    for train, test in StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(arm, arm):
        regression = Regression(
            {name: values[train] for name, values in x.items()}, arm[train], outcome[train]
        )
        prognosis, departures = regression(x)
        own = (prognosis + departures)[np.arange(len(arm)), arm]
        predicted[test] = own[test] + arm_means(arm[train], (outcome - own)[train])[arm[test]]
    return predicted
