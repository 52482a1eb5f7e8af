"""Effects within groups of patients, for a report to draw. None allows for the number of groups."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.final import EFFECT_Z
from simtrial.analysis.rule_value import HeldOutPatients
from simtrial.analysis.sample import Sample
from simtrial.contracts import Flags, Floats
from simtrial.data.record import Record
from simtrial.outcomes.analysis_set import EffectMeasure
from simtrial.stats.comparison import effective_count

FEWEST_OUTCOMES = 10
MOST_LEVELS = 8
MOST_BENEFIT_GROUPS, FEWEST_IN_A_BENEFIT_GROUP = 5, 50


class Subgroup(NamedTuple):
    name: str
    patients: Flags
    """Which of the record's patients are in it."""
    position: float = math.nan
    """For a number, its median in the group."""


class GroupEffect(NamedTuple):
    """An estimate with its 95% interval. They are NaN where the patients are too few."""

    outcomes: int
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


def subgroups(record: Record, design: TrialDesign, covariate: str, parts: int) -> Iterator[Subgroup]:
    """A category's levels, or a number cut into equal `parts`. Last come those who lack a value."""
    patients = record.patients
    values = design.covariates(patients.x)[covariate]
    is_missing = patients.imputed[:, list(design.coding.levels).index(covariate)]
    is_known = patients.eligible & ~is_missing
    if is_known.any():
        is_category = isinstance(values, pd.Categorical)
        yield from _levels(values, is_known) if is_category else _ranges(values, is_known, parts)
    if (is_missing & patients.eligible).any():
        yield Subgroup("missing", is_missing & patients.eligible)


def _levels(values: "pd.Categorical[Any]", is_known: Flags) -> Iterator[Subgroup]:
    counts = np.bincount(values.codes[is_known])
    codes = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    named = np.sort(codes if len(codes) <= MOST_LEVELS else codes[: MOST_LEVELS - 1])
    for code in named.tolist():
        yield Subgroup(str(values.categories[code]), is_known & (values.codes == code))
    if len(named) < len(codes):
        yield Subgroup("other levels", is_known & ~np.isin(values.codes, named))


def _ranges(values: Floats, is_known: Flags, parts: int) -> Iterator[Subgroup]:
    cuts = np.unique(known := values[is_known])
    if len(cuts) > parts:
        cuts = np.unique(np.quantile(known, np.arange(1, parts + 1) / parts, method="inverted_cdf"))
    # Where most patients have the highest value, every quantile is that value.
    if len(cuts) == 1 and (lower := known[known < cuts[0]]).size:
        cuts = np.append(lower.max(), cuts)
    for low, high in pairwise([-math.inf, *cuts.tolist()]):
        own = values[within := is_known & (low < values) & (values <= high)]
        ends = dict.fromkeys(
            f"{end:.4g}" if abs(end) < 1e3 else f"{end:.0f}" for end in (own.min(), own.max())
        )
        yield Subgroup(" to ".join(ends), within, float(np.median(own)))


def effect_among(
    record: Record, design: TrialDesign, patients: Flags, arm: int, measure: EffectMeasure
) -> GroupEffect:
    """That arm against the control, with the trial's own weights and adjustment."""
    sample = Sample(record.among(patients & record.unrestricted(0, arm)), design)
    outcomes = int(np.isin(sample.known.arm, (0, arm)).sum())
    is_enough = outcomes >= max(FEWEST_OUTCOMES, design.analysis.fewest_patients)
    if not (is_enough and (comparison := sample.comparison(arm, measure))):
        return GroupEffect(outcomes)
    figures = np.array([comparison.estimate, *sorted(comparison.limits(EFFECT_Z, 0.0))])
    with np.errstate(over="ignore"):
        return GroupEffect(outcomes, *(figures if measure == "difference" else np.exp(figures)).tolist())


def benefit_by_prediction(patients: HeldOutPatients, costs: Floats) -> list[tuple[float, GroupEffect]]:
    """The predicted and the observed benefit, net of δ, in groups from the lowest prediction to the highest.

    The benefit is that of each patient's most promising arm over the control. Patients are ranked within
    their own fold, since a later fold's predictions depend on their outcomes.
    """
    net = patients.means - costs
    promising, predicted = 1 + net[:, 1:].argmax(axis=1), net[:, 1:].max(axis=1) - net[:, 0]
    by_fold = pd.Series(predicted).groupby(patients.fold)
    shares = (by_fold.rank(method="first") - 0.5) / by_fold.transform("size")
    count = min(max(len(net) // FEWEST_IN_A_BENEFIT_GROUP, 2), MOST_BENEFIT_GROUPS)
    groups = []
    for own in (shares.to_numpy() * count).astype(int) == np.arange(count)[:, None]:
        sides = [own & (patients.arm == arm) for arm in (0, promising)]
        groups.append(
            (float(np.average(predicted[own], weights=patients.weights[own])), _difference(patients, sides))
        )
    return groups


def _difference(patients: HeldOutPatients, sides: list[Flags]) -> GroupEffect:
    counts = [int(side.sum()) for side in sides]
    if min(counts) < FEWEST_OUTCOMES / 2:
        return GroupEffect(sum(counts))
    means, squares = [], []
    for side in sides:
        shares, residuals = patients.weights[side] / patients.weights[side].sum(), patients.residuals[side]
        means.append(float(shares @ residuals))
        squares.append(np.square(shares * (residuals - means[-1])) / (1 - shares))
    terms, difference = np.concatenate(squares), means[1] - means[0]
    margin = math.sqrt(terms.sum()) * float(stdtrit(effective_count(terms), 0.975))
    return GroupEffect(sum(counts), difference, difference - margin, difference + margin)
