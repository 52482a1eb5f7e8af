"""On which scale the arms and the covariates add up, and why."""

from typing import NamedTuple

import numpy as np

from populations.fitting.noise import misfit_of_spread
from populations.fitting.regression import ScaleRegression
from populations.fitting.terms import SourceCovariates
from simtrial.contracts import (
    BinaryOutcome,
    CountOutcome,
    Data,
    Floats,
    Identity,
    Integers,
    Log,
    Logit,
    Outcome,
)
from simtrial.errors import InputError

_SKEWED = 0.3
# In units of deviance: what the less usual scale must gain, and what an effect modifier must earn.
_CLEARLY_BETTER = 4.0
_COST_OF_MODIFIER = 12.0


class Asked(NamedTuple):
    """A scale that the user has asked for."""

    scale: str
    key: str
    """The key by which the user asked."""


def regress(
    source: SourceCovariates, data: Data, kind: Outcome, asked: Asked | None
) -> tuple[ScaleRegression, str]:
    """The regression on the scale that suits the outcome, and a clause that gives the reason."""
    arm, outcome = data.arm, data.outcome
    if asked:
        _check(asked.scale, outcome)
    if not np.ptp(outcome):
        return ScaleRegression(source, data, Identity()), "the outcome is the same for everyone"
    if asked:
        scale = {"identity": Identity(), "logit": Logit(), "log": Log()}[asked.scale]
        return ScaleRegression(source, data, scale), f"`{asked.key}` asks for it"
    if isinstance(kind, BinaryOutcome):
        return ScaleRegression(source, data, Logit()), "the outcome is 0 or 1"
    additive = ScaleRegression(source, data, Identity())
    if outcome.min() < 0:
        return additive, "the outcome can be negative"

    multiplicative = ScaleRegression(source, data, Log())
    if isinstance(kind, CountOutcome):
        usual, other, power, look = multiplicative, additive, 1, "is a count"
    elif _is_skewed(outcome) and not _scatters_evenly(arm, multiplicative):
        power = 2 if outcome.min() else 1
        usual, other, look = multiplicative, additive, "is never negative and is skewed to the right"
    else:
        usual, other, power, look = (
            additive,
            multiplicative,
            0,
            "is not both skewed and wider at higher means",
        )
    if _misfit(usual, data, power) - _misfit(other, data, power) > _CLEARLY_BETTER:
        return other, f"it fits clearly better than the {usual.scale.name} scale"
    return usual, f"the outcome {look}, and the {other.scale.name} scale does not fit clearly better"


def _check(asked: str, outcome: Floats) -> None:
    if asked == "logit" and not np.isin(outcome, (0, 1)).all():
        raise InputError(
            '`scale` = "logit" needs an outcome of 0 or 1. Name the values that count as 1 in `event`, '
            "or choose another scale."
        )
    if asked == "log" and outcome.min() < 0:
        raise InputError(
            f'`scale` = "log" needs outcomes from 0 up, and one is {outcome.min():g}. If that is a code, '
            'add it to `missing`. Otherwise choose "identity".'
        )


def _is_skewed(outcome: Floats) -> bool:
    """Whether the skewness is more than twice what chance gives a normal sample."""
    skewness = np.mean((outcome - outcome.mean()) ** 3) / outcome.std() ** 3
    return bool(skewness > max(_SKEWED, 2 * np.sqrt(6 / len(outcome))))


def _scatters_evenly(arm: Integers, regression: ScaleRegression) -> bool:
    even, growing = (misfit_of_spread(arm, regression.means, regression.residuals, p) for p in (0, 1))
    return growing - even > _CLEARLY_BETTER


def _misfit(regression: ScaleRegression, data: Data, power: int) -> float:
    """The deviance of held-out predictions, if an outcome's variance follows this power of its mean."""
    from sklearn.metrics import mean_tweedie_deviance

    outcome = data.outcome
    predicted = regression.held_out.clip(max(outcome.min() / 2, outcome.mean() / 100), 2 * outcome.max())
    deviance = mean_tweedie_deviance(
        outcome / outcome.mean(), predicted / outcome.mean(), sample_weight=data.exposure, power=power
    )
    exact = 1e-8 * outcome.var() / outcome.mean() ** 2
    return float(len(outcome) * np.log(max(deviance, exact)) + _COST_OF_MODIFIER * len(regression.modifiers))
