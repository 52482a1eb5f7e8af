"""Fit a table's readings, their correlation with the outcome, and the dropout that follows them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from populations.fitting.fit import FEWEST_IN_ARM, Fit
from populations.fitting.truth import Suppositions, Truth
from simtrial.contracts import Floats, Outcome, PatientTable, Visit
from simtrial.contracts.early_readings import correction
from simtrial.data.coding import Coding
from simtrial.data.unfinished import DataWithUnfinished
from simtrial.errors import InputError
from simtrial.stats.glm import fit_glm
from simtrial.stats.links import Logit

_EM_STEPS = 100
_PATIENTS_TO_CALIBRATE = 4096
_LEAST_EIGENVALUE = 1e-3
_FEWEST_DROPOUTS = 5


def without_dropout_bias(records: PatientTable) -> PatientTable:
    """Move the outcomes, among the values seen, to allow for the readings of those who left."""
    if records.unfinished is None:
        return records
    everyone, count = records.followed(), len(records.arm)
    coding = Coding.of(everyone.covariates).imputing_from(everyone.covariates)
    data = replace(everyone.as_data(), x=coding.encode(coding.columns(everyone.covariates)))
    known = data[:count]
    both = DataWithUnfinished(
        known.x, known.arm, known.outcome, known.order, readings=known.readings, unfinished=data[count:]
    )
    found = correction(both, len(records.arms))
    return replace(records, outcome=found.stepped(records.outcome)) if found else records


class VisitsFit:
    """Each visit is fitted as an outcome is. A Gaussian copula joins their noise to the outcome's."""

    def __init__(
        self, records: PatientTable, visits: Sequence[Visit], strata: list[str], final: Fit, kind: Outcome
    ) -> None:
        everyone = records.followed()
        assert everyone.readings is not None
        self.truths = [_fit(everyone, everyone.readings, n, visit, strata) for n, visit in enumerate(visits)]
        truths = [*self.truths, final.without_suppositions()]
        coding = Coding.of(everyone.covariates).imputing_from(everyone.covariates)
        patients, own = coding.tidy(everyone.covariates), (np.arange(len(everyone.arm)), everyone.arm)
        kinds = [*(visit.outcome for visit in visits), kind]
        values = np.column_stack([*map(_worth, kinds, (*everyone.readings.T, everyone.outcome))])
        means = np.column_stack([truth.means(patients)[own] for truth in truths])
        self.correlation = _correlation(values - means)
        """Of the residuals, with the outcome last."""
        reference = final.patients.reference()[:_PATIENTS_TO_CALIBRATE]
        self._mixing = _mixing(
            self.correlation,
            np.array([_fidelity(*each, reference) for each in zip(truths, kinds, strict=True)]),
        )

    @property
    def copula(self) -> Floats:
        """The correlations of the normal scores, with the outcome last."""
        return np.asarray(self._mixing @ self._mixing.T)

    def trajectories(
        self, patients: pd.DataFrame, means: Floats, final: Truth, rng: np.random.Generator
    ) -> Floats:
        scores = self._mixing @ rng.standard_normal((len(self._mixing), len(patients)))
        readings = (
            each.noise.at(each.means(patients), own) for each, own in zip(self.truths, scores, strict=False)
        )
        return np.stack([*readings, final.noise.at(means, scores[-1])], axis=-1)


def dropout_formulas(records: PatientTable) -> dict[str, str]:
    """Return each arm's chance of leaving after a visit, by a logistic regression on its reading."""
    everyone = records.followed()
    if everyone.readings is None or records.unfinished is None:
        return {}
    is_made = ~np.isnan(np.column_stack([everyone.readings, everyone.outcome]))
    patient, visit = np.nonzero(is_made[:, :-1])
    left = (is_made[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)[patient, visit]
    latest, arms = (
        everyone.readings[patient, visit],
        everyone.arm[patient, None] == np.arange(len(records.arms)),
    )
    if left.sum() < _FEWEST_DROPOUTS:
        return {}
    design = np.column_stack([np.ones(len(arms)), arms, (latest - latest.mean()) / latest.std()])
    penalty = np.append(1e-9, np.ones(design.shape[1] - 1))
    common, *own, slope = fit_glm(design, 1.0 * left, Logit(), penalty=penalty).coefficients
    centred = f"(latest {-latest.mean():+.6g})"
    return {
        name: f"1 / (1 + exp({-common - level:.3g} {-slope / latest.std():+.3g} * {centred}))"
        for name, level in zip(records.arms, own, strict=True)
    }


def _fit(everyone: PatientTable, readings: Floats, place: int, visit: Visit, strata: list[str]) -> Truth:
    table = replace(everyone, outcome=readings[:, place], readings=readings[:, :place])
    table = table.among(np.isfinite(readings[:, : place + 1]).sum(axis=1) > 0).split()
    if (counts := np.bincount(table.arm, minlength=len(table.arms))).min() < FEWEST_IN_ARM:
        raise InputError(
            f"the arm {table.arms[counts.argmin()]!r} has {counts.min()} readings at {visit.name!r}, and "
            f"a fit needs {FEWEST_IN_ARM}. List the other visits in `visits`."
        )
    return Fit(without_dropout_bias(table), strata, visit.outcome, None, Suppositions()).truth


def _worth(kind: Outcome, values: Floats) -> Floats:
    worth, is_known = values.copy(), ~np.isnan(values)
    worth[is_known] = kind.utility(values[is_known])
    return worth


def _correlation(residuals: Floats) -> Floats:
    """Estimate it by the EM algorithm, which allows for values that are missing at random."""
    residuals = residuals / np.maximum(np.nanstd(residuals, axis=0), 1e-300)
    patterns, group = np.unique(np.isnan(residuals), axis=0, return_inverse=True)
    covariance = np.eye(residuals.shape[1])
    for _ in range(_EM_STEPS):
        total = np.zeros_like(covariance)
        for number, lacks in enumerate(patterns):
            seen = residuals[group == number][:, ~lacks]
            slopes = np.linalg.pinv(covariance[np.ix_(~lacks, ~lacks)]) @ covariance[~lacks]
            total += slopes.T @ seen.T @ seen @ slopes + len(seen) * (
                covariance - covariance[:, ~lacks] @ slopes
            )
        covariance = total / len(residuals)
    spreads = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return np.asarray(covariance / np.outer(spreads, spreads))


def _fidelity(truth: Truth, kind: Outcome, patients: pd.DataFrame) -> float:
    """How closely the noise follows its normal score. Skewed or coarse noise weakens a correlation."""
    scores, means = np.random.default_rng(0).standard_normal(len(patients)), truth.means(patients)
    noise = kind.utility(truth.noise.at(means, scores)) - means
    # It is negative where a higher level is worth less.
    spread = np.sqrt(scores @ scores * np.square(noise).sum(axis=0).mean())
    return float((scores @ noise).mean() / spread) if spread else 1.0


def _mixing(correlation: Floats, fidelities: Floats) -> Floats:
    latent = correlation / np.outer(fidelities, fidelities)
    np.fill_diagonal(latent, 1.0)
    values, vectors = np.linalg.eigh(latent.clip(-1, 1))
    factor = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    return np.asarray(factor / np.linalg.norm(factor, axis=1, keepdims=True))
