"""Fits the parts of a population to a trial's records."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from populations.fitting.noise import Noise, noise_for
from populations.fitting.patients import PatientModel
from populations.fitting.regression import ScaleRegression
from populations.fitting.scale_choice import Asked, regress
from populations.fitting.semiparametric import BaselineNoise, SemiparametricRegression
from populations.fitting.terms import SourceCovariates
from populations.fitting.truth import Suppositions, Truth
from simtrial.contracts import Outcome, PatientTable
from simtrial.data.reading.strata import stratum_weights
from simtrial.errors import InputError
from simtrial.outcomes.likelihood import Semiparametric

FEWEST_IN_ARM = 10
MOST_VALUES = 2_000_000
_REFERENCE_FOR_A_DRAW = 2**12


class Fit:
    """The patients, the regression, the noise and the truth that are learned from one table."""

    regression: ScaleRegression | SemiparametricRegression
    noise: Noise

    def __init__(
        self,
        records: PatientTable,
        strata: list[str],
        kind: Outcome,
        asked: Asked | None,
        supposed: Suppositions,
    ) -> None:
        _check_size(records)
        data, likelihood, self.supposed = records.as_data(), kind.likelihood(1.0, len(records.arms)), supposed
        # Sums are then taken in one order, so the fit does not depend on the number of cores.
        with threadpool_limits(1):
            self.patients = PatientModel(records.covariates)
            self._source = SourceCovariates(records.covariates, strata)
            if isinstance(likelihood, Semiparametric):
                if asked and asked.scale != kind.scale.name:
                    raise InputError(f"this outcome is fitted by its {kind.predictor_name}. Remove `scale`.")
                weights = stratum_weights(records)
                self.regression = SemiparametricRegression(self._source, data, weights, kind, likelihood)
                self.noise = BaselineNoise(self.regression)
            else:
                self.regression, self.reason_for_scale = regress(self._source, data, kind, asked)
                self.noise = noise_for(records, self.regression.means, self.regression.residuals)
            reference = self.patients.reference()
            self._check_range(records.arms, reference)
            self.truth = Truth(self._source, self.regression, self.noise, reference, supposed)
            self._few = reference[:_REFERENCE_FOR_A_DRAW].copy()

    def drawn(self, rng: np.random.Generator) -> Truth:
        """One of the truths that the source leaves open."""
        regression = self.regression.drawn(rng, self.noise.counts)
        return Truth(self._source, regression, self.noise.drawn(rng), self._few, self.supposed)

    def without_suppositions(self) -> Truth:
        """The truth as it was fitted, which should be like the source."""
        if self.supposed == Suppositions():
            return self.truth
        return Truth(self._source, self.regression, self.noise, self.patients.reference(), Suppositions())

    def _check_range(self, arms: tuple[str, ...], reference: pd.DataFrame) -> None:
        fitted, (low, high) = self.regression.arm_means, self.noise.bounds
        for arm, mean in enumerate(self.supposed.averages(fitted, reference)[1]):
            if mean != fitted[arm] and not low < mean < high:
                raise InputError(
                    f"`{'effect' if arm in self.supposed.effects else 'suppose'}` puts the mean on "
                    f"{arms[arm]!r} at {mean:.4g}, outside the outcome's range of {low:.3g} to {high:.4g}. "
                    f"Give a difference, in the outcome's units, from the control's mean of {fitted[0]:.4g}."
                )


def _check_size(records: PatientTable) -> None:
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
