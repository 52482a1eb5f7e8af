"""Follow a fitted population's readings up to a second randomization."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from populations.fitting.truth import Truth
from populations.fitting.visits import VisitsFit
from populations.second import shifted_grids
from simtrial.contracts import Floats
from simtrial.contracts.second_stage import FIRST, Histories, first_arms

MOST_CELLS = 2**17
PATIENTS_FOR_A_SPREAD = 20_000


def histories(
    fit: VisitsFit,
    final: Truth,
    patients: pd.DataFrame,
    visits: list[str],
    arm: int,
    arms: tuple[str, ...],
    nodes: int,
    rng: np.random.Generator,
) -> Iterator[Histories]:
    """An outcome that is drawn with the readings stands for its mean, since it is only ever averaged."""
    steps = [*range(len(visits)), -1]
    factor = np.linalg.cholesky(fit.copula[np.ix_(steps, steps)])
    truths = [*fit.truths[: len(visits)], final]
    means = [truth.means(patients)[:, [arm]] for truth in truths]
    block = MOST_CELLS // (4 * nodes)
    for first in range(0, len(patients), block):
        grid = shifted_grids(min(block, len(patients) - first), nodes, rng, len(steps))
        rows = first + np.arange(len(grid)).repeat(grid.shape[1])
        scores = factor @ grid.reshape(len(rows), -1).T
        *readings, outcomes = (
            truth.noise.at(own[rows], score)[:, 0]
            for truth, own, score in zip(truths, means, scores, strict=True)
        )
        known = dict(zip(visits, readings, strict=True)) | {FIRST: first_arms(np.full(len(rows), arm), arms)}
        yield Histories(
            rows, patients.take(rows).assign(**known), np.full(len(rows), 1 / grid.shape[1]), outcomes
        )


def unexplained_sd(fit: VisitsFit, final: Truth, patients: pd.DataFrame, after: int) -> float:
    """Return the outcome's standard deviation once the covariates and the readings so far are known."""
    patients = patients.take(np.arange(PATIENTS_FOR_A_SPREAD) % len(patients))
    means = final.means(patients)
    drawn = fit.trajectories(patients, means, final, np.random.default_rng(0))
    noise: list[Floats] = [
        (drawn[..., step] - truth.means(patients)).ravel()
        for step, truth in enumerate(fit.truths[: after + 1])
    ]
    terms, own = np.column_stack([np.ones(means.size), *noise]), (drawn[..., -1] - means).ravel()
    return float(np.std(own - terms @ np.linalg.lstsq(terms, own, rcond=None)[0]))
