"""A learned rule that users can take away and apply to new patients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simtrial.analysis.q_learning import TwoStageRule
from simtrial.analysis.tree import Tree
from simtrial.contracts import Flags, Floats, Formula, Model, Policy, Prediction
from simtrial.contracts.second_stage import FIRST
from simtrial.data.coding import NO_COVARIATE, Coding
from simtrial.errors import InputError, suggest
from simtrial.protocol import criteria
from simtrial.protocol.history import history_of
from simtrial.protocol.plan import Plan


class Rule:
    """What `Results.rule` returns. It can be pickled."""

    # For a rule that was pickled without one.
    _eligibility: Formula | None = None
    second_tree: Tree | None = None

    def __init__(
        self,
        model: Model,
        policy: Policy,
        plan: Plan,
        coding: Coding,
        tree: Tree,
        second_tree: Tree | None = None,
    ) -> None:
        self.arms = plan.setting.arms
        self.covariates = tuple(name for name in coding.levels if name != NO_COVARIATE)
        self.tree = tree
        """The rule in at most two questions, with what that loses. Print it."""
        self.second_tree = second_tree
        """With two stages, the same for the second part, among the trial's patients who came to it."""
        self._model, self._estimator, self._coding = model, policy.estimator, coding
        self._eligibility = policy.own_eligibility
        self._costs, self._sign, self._setting = plan.setting.costs, plan.sign, plan.setting

    def predict(self, patients: pd.DataFrame, width: float | None = None) -> pd.DataFrame:
        """For each row: the best `arm` net of δ, and a `contrast` between `lower` and `upper`.

        The contrast is the mean on `compared`, the best arm other than the control, less the control's, in
        the outcome's own units and direction. Its interval is ± `width` spreads (by default the estimator's
        width), and is the model's own: it has no guaranteed coverage. Whoever fails the design's own
        `eligibility` gets the control, and no contrast.
        """
        if not isinstance(patients, pd.DataFrame):
            raise InputError(f"predict needs a DataFrame with the columns {', '.join(self.covariates)}.")
        tidy = self._tidy(patients)
        prediction = self._model.predict(self._coding.encode(tidy))
        applies = criteria.eligible(self._eligibility, tidy, patients[list(self.covariates)])
        return self._advice(prediction, self.arms, self._costs, applies, width).set_axis(patients.index)

    def predict_second(self, patients: pd.DataFrame, width: float | None = None) -> pd.DataFrame:
        """Like `predict`, for the second arms. Each row also needs `first`, its first arm, and the readings.

        Whoever would not be randomized again gets no arm and no contrast.
        """
        if not isinstance(self._model, TwoStageRule) or not (second := self._setting.second):
            raise InputError("this rule has no second part, since its trial had one stage. Use `predict`.")
        visits = [visit.name for visit in self._setting.visits[: second.after + 1]]
        needed = [*self.covariates, FIRST, *visits]
        if not isinstance(patients, pd.DataFrame) or not set(needed) <= set(patients.columns):
            raise InputError(f"predict_second needs a DataFrame with the columns {', '.join(needed)}.")
        first = pd.Index(self.arms).get_indexer(pd.Index(named := patients[FIRST].astype(str)))
        if (first < 0).any():
            unknown = str(named.iloc[first.argmin()])
            raise InputError(f"{FIRST}: there is no first arm {unknown!r}. {suggest(unknown, self.arms)}")
        try:
            readings = patients[visits].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            readings = np.array([np.inf])
        if np.isinf(readings).any():
            raise InputError(f"each reading in {', '.join(visits)} must be a finite number, or missing.")
        tidy, part = self._tidy(patients), self._model.second
        applies = second.selects(history_of(tidy, first, readings, self._setting)) & ~np.isnan(
            readings[:, -1]
        )
        prediction = part.model.predict(part.features(self._coding.encode(tidy), first, readings))
        advice = self._advice(prediction, second.arms, np.zeros(len(second.arms)), applies, width)
        advice.loc[~applies, ["arm", "compared"]] = None
        return advice.set_axis(patients.index)

    def _tidy(self, patients: pd.DataFrame) -> pd.DataFrame:
        return self._coding.tidy(patients if self.covariates else patients.assign(**{NO_COVARIATE: 0.0}))

    def _advice(
        self, prediction: Prediction, names: Sequence[str], costs: Floats, applies: Flags, width: float | None
    ) -> pd.DataFrame:
        if width is not None and not width > 0:
            raise InputError(f"width is {width}. Give a positive number of spreads, such as 1.96.")
        means, spreads = prediction
        net, rows = means - costs, np.arange(len(means))
        compared = 1 + net[:, 1:].argmax(axis=1)
        contrast = self._sign * (means[rows, compared] - means[:, 0])
        contrast = np.where(applies & self._estimator.gives_interval, contrast, np.nan)
        margin = (self._estimator.default_width if width is None else width) * spreads[rows, 0, compared]
        arms = np.array(names)
        columns = {
            "arm": arms[net.argmax(axis=1) * applies],
            "compared": arms[compared],
            "contrast": contrast,
        }
        return pd.DataFrame(columns | {"lower": contrast - margin, "upper": contrast + margin})
