"""The patients of an analysis, made from plain columns."""

import numpy as np

from simtrial.outcomes.analysis_set import AnalysisSet


def analysis_set(arm, outcome, covariates=(), factors=(), *, event=None, weights=None):
    """`covariates` and `factors` are lists of columns."""
    arm = np.asarray(arm, dtype=np.int64)
    return AnalysisSet(
        arms=int(arm.max()) + 1,
        arm=arm,
        outcome=np.asarray(outcome, dtype=float),
        censored=np.zeros(len(arm), dtype=bool) if event is None else ~np.asarray(event, dtype=bool),
        weights=np.ones(len(arm)) if weights is None else np.asarray(weights, dtype=float),
        covariates=np.array(covariates, dtype=float).reshape(-1, len(arm)).T,
        factors=np.array(factors, dtype=np.int64).reshape(-1, len(arm)).T,
    )


def two_risks(control, treated):
    """Each arm is given as its events and its patients."""
    outcome = np.concatenate([np.arange(patients) < events for events, patients in (control, treated)])
    return analysis_set(np.repeat([0, 1], [control[1], treated[1]]), outcome)
