"""A learned rule that users can take away and apply to new patients."""

import numpy as np
import pandas as pd

from simtrial.analysis.tree import Tree
from simtrial.contracts import Formula, Model, Policy
from simtrial.data.coding import Coding
from simtrial.errors import InputError
from simtrial.protocol import criteria
from simtrial.protocol.plan import Plan


class Rule:
    """What `Results.rule` returns. It can be pickled."""

    # For a rule that was pickled without one.
    _eligibility: Formula | None = None

    def __init__(self, model: Model, policy: Policy, plan: Plan, coding: Coding, tree: Tree) -> None:
        self.arms = plan.setting.arms
        self.covariates = tuple(coding.levels)
        self.tree = tree
        """The rule in at most two questions, with what that loses. Print it."""
        self._model, self._estimator, self._coding = model, policy.estimator, coding
        self._eligibility = policy.own_eligibility
        self._costs, self._sign = plan.setting.costs, plan.sign

    def predict(self, patients: pd.DataFrame, width: float | None = None) -> pd.DataFrame:
        """For each row: the best `arm` net of δ, and a `contrast` between `lower` and `upper`.

        The contrast is the mean on `compared`, the best arm other than the control, less the control's, in
        the outcome's own units and direction. Its interval is ± `width` spreads (by default the estimator's
        width), and is the model's own: it has no guaranteed coverage. Whoever fails the design's own
        `eligibility` gets the control, and no contrast.
        """
        if not isinstance(patients, pd.DataFrame):
            raise InputError(f"predict needs a DataFrame with the columns {', '.join(self.covariates)}.")
        if width is not None and not width > 0:
            raise InputError(f"width is {width}. Give a positive number of spreads, such as 1.96.")
        tidy = self._coding.tidy(patients)
        means, spreads = self._model.predict(self._coding.encode(tidy))
        applies = criteria.eligible(self._eligibility, tidy, patients[list(self.covariates)])
        net, rows = means - self._costs, np.arange(len(means))
        compared = 1 + net[:, 1:].argmax(axis=1)
        contrast = self._sign * (means[rows, compared] - means[:, 0])
        contrast = np.where(applies & self._estimator.gives_interval, contrast, np.nan)
        margin = (self._estimator.default_width if width is None else width) * spreads[rows, 0, compared]
        arms = np.array(self.arms)
        columns = {
            "arm": arms[net.argmax(axis=1) * applies],
            "compared": arms[compared],
            "contrast": contrast,
        }
        return pd.DataFrame(
            columns | {"lower": contrast - margin, "upper": contrast + margin}, patients.index
        )
