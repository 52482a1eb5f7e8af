"""Each policy's first rule as a small tree, with what that simplifying loses."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from simtrial.plots.view import View
from simtrial.results.measure import Row
from simtrial.results.stored import table_of
from simtrial.results.wording import number


class TreeDiagram(NamedTuple):
    policy: str
    branches: Sequence[tuple[str, Sequence[Row]]]
    """Each answer to the first question, with its leaves."""
    loss: str


def trees(view: View) -> Iterator[TreeDiagram]:
    rows: list[Row] = [*view.rows_of(table_of(view.results, "trees")).to_dict("records")]
    for policy in view.policies:
        if leaves := [row for row in rows if row["policy"] == policy]:
            branches = [(first, [*own]) for first, own in groupby(leaves, lambda leaf: leaf["first"])]
            yield TreeDiagram(policy, branches, _loss(view, leaves[0]))


def _loss(view: View, tree: Row) -> str:
    if tree["agreement"] == 1:
        return "The tree gives every patient the same arm as the full rule."
    text = f"The tree gives {min(tree['agreement'], 0.999):.1%} of patients the same arm as the full rule."
    if not np.isnan(tree["regret"]):
        own, full = (view.measure.in_unit(tree[name]) for name in ("regret", "rule_regret"))
        return f"{text} Its regret is {own}, and the full rule's is {full}."
    if not np.isnan(tree["expected_loss"]):
        loss = f"{number(tree['expected_loss'], digits=2)} {view.measure.unit}".rstrip()
        return f"{text} By the rule's own model, it loses {loss} a patient."
    return text
