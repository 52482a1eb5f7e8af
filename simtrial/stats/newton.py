"""Newton's method with step halving, which fits every likelihood here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simtrial.stats.arrays import Floats

Derivatives = Callable[[], tuple[Floats, Floats]]
"""Gives the score and the information. It is not called at a point that is rejected."""
Objective = Callable[[Floats], tuple[float, Derivatives]]
"""Gives a concave log likelihood at a point, and its derivatives there."""

_MOST_HALVINGS = 30


class Maximum(NamedTuple):
    point: Floats
    information: Floats
    """The information at the start of the last step."""
    converged: bool


def _gains_little(point: Floats, step: Floats, score: Floats) -> bool:
    """Whether the Newton decrement is negligible. It also is on the way to a maximum at infinity."""
    return bool(step @ score < 1e-8)


def _solved(information: Floats, score: Floats) -> Floats:
    if len(score) == 1 and information.item():
        return np.array([score.item() / information.item()])
    return np.asarray(np.linalg.solve(information, score), dtype=float)


def maximize(
    objective: Objective,
    start: Floats,
    *,
    most_steps: int = 40,
    is_last: Callable[[Floats, Floats, Floats], bool] = _gains_little,
) -> Maximum:
    """Climb from `start`, halving each step until it gains. `is_last` judges a point, step and score."""
    point, (value, derivatives) = start, objective(start)
    for _ in range(most_steps):
        score, information = derivatives()
        try:
            step = _solved(information, score)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(step).all():
            break
        if is_last(point, step, score):
            return Maximum(point + step, information, True)
        # Near the maximum, a real gain can be lost in rounding.
        least = value - 1e-9 - 1e-12 * abs(value)
        for _ in range(_MOST_HALVINGS):
            value, derivatives = objective(trial := point + step)
            if value >= least:
                break
            step = step / 2
        else:
            break
        point = trial
    return Maximum(point, information, False)
