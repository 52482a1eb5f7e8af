"""Predict from thousands of scikit-learn's trees for a few patients at once.

scikit-learn spends about 50 µs a tree on each call, which a trial would pay for every patient screened.
"""

from typing import Any, Self

import numpy as np

from simtrial.contracts import Floats

FEW_PATIENTS = 32
"""For more than this many, scikit-learn's own loop is quicker."""

_LEAF = -1


class FlattenedForest:
    """The nodes of several regressors' trees are laid end to end, and a leaf is its own child."""

    def __init__(self, trees_by_regressor: list[list[Any]]) -> None:
        trees = [tree.tree_ for own in trees_by_regressor for tree in own]
        sizes = [tree.node_count for tree in trees]
        self._shape = len(trees_by_regressor), -1
        self._roots = np.cumsum([0, *sizes[:-1]])
        self._depth = max(tree.max_depth for tree in trees)
        self._thresholds = np.concatenate([tree.threshold for tree in trees])
        self._values = np.concatenate([tree.value.ravel() for tree in trees])
        self._features = np.maximum(np.concatenate([tree.feature for tree in trees]), 0)
        children = np.concatenate([np.column_stack([t.children_left, t.children_right]) for t in trees])
        offsets, nodes = np.repeat(self._roots, sizes)[:, None], np.arange(len(children))[:, None]
        self._children = np.where(children == _LEAF, nodes, children + offsets).ravel()

    @classmethod
    def of(cls, regressors: list[Any]) -> Self | None:
        """Flatten plain trees or forests, or return None, since a subclass may predict in its own way."""
        from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
        from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

        kind = type(regressors[0])
        if kind in (DecisionTreeRegressor, ExtraTreeRegressor):
            return cls([[tree] for tree in regressors])
        if kind in (RandomForestRegressor, ExtraTreesRegressor):
            return cls([forest.estimators_ for forest in regressors])
        return None

    def predict(self, x: Floats) -> Floats:
        """Return the predictions, as regressors by patients."""
        # scikit-learn's trees see single precision.
        rounded, patients = x.astype(np.float32), np.arange(len(x))[:, None]
        nodes = np.tile(self._roots, (len(x), 1))
        for _ in range(self._depth):
            goes_right = rounded[patients, self._features[nodes]] > self._thresholds[nodes]
            nodes = self._children[2 * nodes + goes_right]
        return np.asarray(self._values[nodes].reshape(len(x), *self._shape).mean(axis=2).T)
