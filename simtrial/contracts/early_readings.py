"""Put what early readings teach into the known outcomes, from which any estimator can then learn it.

The readings are a control variate. A working regression is fitted to the known outcomes, and again with the
others predicted as a mixed model would. The known outcomes move by the difference. Only a reading's departure
from what is usual for that patient and arm counts, so a treatment's effect on the reading cancels.
docs/background/early-readings.md has the derivation.
"""

from typing import NamedTuple

import numpy as np

from simtrial.contracts.setting import Setting
from simtrial.data.unfinished import DataWithUnfinished
from simtrial.stats.arrays import Floats
from simtrial.stats.links import Identity
from simtrial.stats.sequential_regression import INTERCEPT_PENALTY, MOST_PENALTY, Completion, History
from simtrial.stats.standardization import standard_scores

# The smallest arm needs so many outcomes for each feature, or for each term if squares are to be added.
OUTCOMES_A_LINE, OUTCOMES_A_TERM = 2, 6
SPARE_OUTCOMES = 5
FARTHEST_SQUARED = 3.0


class Correction(NamedTuple):
    shift: Floats
    """How far the working regression moves, at each patient with an outcome."""
    gain: float
    """How many times as precise it becomes."""
    span: Floats
    """An orthonormal basis of its terms, over those patients."""

    def applied(self, data: DataWithUnfinished, setting: Setting, means: Floats | None) -> Floats:
        """Return the moved outcomes, which are still of the outcome's kind.

        Given their fitted `means`, continuous outcomes also scatter less, as befits the better regression.
        """
        outcome = data.outcome + self.shift
        if not (setting.outcome.scale.is_linear and setting.outcome.admits(setting.sign * outcome).all()):
            return self.stepped(data.outcome)
        if means is None:
            return outcome
        residuals = data.outcome - means
        return np.asarray(outcome - (1 - self.gain**-0.5) * (residuals - self.span @ (residuals @ self.span)))

    def stepped(self, outcome: Floats) -> Floats:
        """Round the moved outcomes to values seen. Then a few take a step, to undo the rounding's effect."""
        values, target = np.unique(outcome), outcome + self.shift
        ranks = np.searchsorted((values[1:] + values[:-1]) / 2, target)
        moved = values[ranks]
        steps = values[np.clip(np.add.outer([-1, 1], ranks), 0, len(values) - 1)] - moved
        owed, leverage = (target - moved) @ self.span, np.square(self.span).sum(axis=1)
        while (benefits := steps * (2 * self.span @ owed - steps * leverage)).max() > 1e-9 * np.var(outcome):
            way, patient = np.unravel_index(benefits.argmax(), benefits.shape)
            moved[patient] = values[ranks[patient] + 2 * way - 1]
            owed = owed - steps[way, patient] * self.span[patient]
            steps[:, patient] = 0.0
        return moved


def correction(data: DataWithUnfinished, arms: int) -> Correction | None:
    """Return None while the outcomes are too few to say what a reading foretells."""
    others, known = data.unfinished, len(data)
    if others.x.shape[1] != data.x.shape[1]:
        return None  # A policy has given its rule features of its own, which the others lack.
    on_arm = np.concatenate([data.arm, others.arm])[:, None] == np.arange(arms)
    readings = np.concatenate([data.readings, others.readings])
    room = on_arm[:known].sum(axis=0).min() - SPARE_OUTCOMES - readings.shape[1]
    if (terms := _terms(np.concatenate([data.x, others.x]), room)) is None:
        return None
    outcome = np.concatenate([data.outcome, others.outcome])
    completion = Completion(
        on_arm, terms[:, :0], History(readings, terms), outcome, np.ones(len(outcome)), Identity(), 0.0
    )
    design = np.column_stack([on_arm, (on_arm[:, :, None] * terms[:, None]).reshape(len(terms), -1)])
    penalty = np.diag(np.where(np.arange(design.shape[1]) < arms, INTERCEPT_PENALTY, MOST_PENALTY))
    own, rest, level = design[:known], design[known:], data.outcome.mean()
    before = np.linalg.solve(own.T @ own + penalty, (data.outcome - level) @ own)
    news = completion.values[known:] - level - rest @ before
    vectors, lengths, _ = np.linalg.svd(own, full_matrices=False)
    return Correction(
        shift=own @ np.linalg.solve(design.T @ design + penalty, news @ rest),
        gain=max(completion.gain, 1.0),
        span=vectors[:, lengths > 1e-8 * lengths[0]],
    )


def _terms(x: Floats, room: int) -> Floats | None:
    lines = standard_scores(x)
    is_curved = ((lines > lines.min(axis=0)) & (lines < lines.max(axis=0))).any(axis=0)
    squares = np.square(lines[:, is_curved].clip(-FARTHEST_SQUARED, FARTHEST_SQUARED))
    if room >= OUTCOMES_A_TERM * (lines.shape[1] + squares.shape[1]):
        return np.column_stack([lines, squares - squares.mean(axis=0)])
    return lines if room >= OUTCOMES_A_LINE * lines.shape[1] else None
