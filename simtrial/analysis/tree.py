"""Approximate a learned rule by a policy tree of at most two levels, and say what that loses.

The tree is grown on the patients whom the trial screened, to lose the least by the rule's own model, and is
judged on others. The search is exhaustive, as in Zhou, Athey and Wager, "Offline multi-action policy
learning: generalization and optimization": a greedy one misses two covariates that only matter together.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.q_learning import TwoStageRule
from simtrial.analysis.rules import covered, predicted_means
from simtrial.contracts import Flags, Floats, Model
from simtrial.data.coding import Columns
from simtrial.data.record import Record
from simtrial.protocol.cohort import Scorer

MOST_PATIENTS = 2000
SPLITS = 240
FEWEST_SPLITS_A_COVARIATE = 3
SMALLEST_LEAF = 0.02
# A split must win back this share of what the rule gains over its best single arm.
PRICE_OF_A_SPLIT = 0.02


class ThresholdSplit(NamedTuple):
    covariate: str
    value: float

    def holds(self, column: Any) -> Flags:
        return np.asarray(column) <= self.value

    def text(self, answer: bool) -> str:
        return f"{self.covariate} {'<=' if answer else '>'} {self.value:.12g}"


class CategorySplit(NamedTuple):
    covariate: str
    levels: tuple[Any, ...]
    others: tuple[Any, ...]

    def holds(self, column: Any) -> Flags:
        return np.asarray(pd.Series(column).isin(self.levels))

    def text(self, answer: bool) -> str:
        return f"{self.covariate} is {' or '.join(map(str, self.levels if answer else self.others))}"


Split = ThresholdSplit | CategorySplit


def splits_on(covariate: str, column: Any, losses: Floats, count: int) -> list[Split]:
    """Return about `count` candidate splits on one covariate. `losses` is patients by arms."""
    if isinstance(column, pd.Categorical):
        return _groupings(covariate, column, losses, count)
    values = np.unique(column)
    if values.tolist() == [0, 1]:
        return [CategorySplit(covariate, (0,), (1,))]
    if len(values) > count + 1:
        values = np.unique(np.quantile(column, np.linspace(0, 1, count + 1), method="inverted_cdf"))
    return [ThresholdSplit(covariate, _roundest(low, high)) for low, high in pairwise(values.tolist())]


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits from `low` up to, but short of, `high`."""
    coarsest = -math.ceil(math.log10(max(abs(low), abs(high))))
    nearest = (round((low + high) / 2, digits) for digits in range(coarsest, coarsest + 12))
    return next((each + 0.0 for each in nearest if low <= each < high), low)


def _groupings(covariate: str, column: "pd.Categorical[Any]", losses: Floats, count: int) -> list[Split]:
    """Return splits on small groups of levels, and on the groups of any size that most favour each arm."""
    levels = column.categories.tolist()
    small = chain.from_iterable(combinations(levels, size) for size in range(1, len(levels) // 2 + 1))
    groups = list(islice(small, count))
    relative = pd.DataFrame(losses - losses.mean(axis=1, keepdims=True))
    for _, mean in relative.groupby(pd.Series(column), observed=True).mean().items():
        ranked = mean.sort_values(kind="stable").index.tolist()
        groups += [tuple(ranked[:size]) for size in range(1, len(ranked), 1 + len(ranked) // (count + 1))]
    sides = (
        [tuple(level for level in levels if (level in group) == side) for side in (True, False)]
        for group in groups
    )
    return list(
        dict.fromkeys(
            CategorySplit(covariate, *(each if levels[0] in each[0] else each[::-1])) for each in sides
        )
    )


Path = tuple[tuple[Split, bool], ...]


class Leaf(NamedTuple):
    conditions: tuple[str, ...]
    """A leaf has up to two conditions, such as "age > 65"."""
    arm: str
    share: float
    """This share of future patients falls in the leaf."""


@dataclass(frozen=True, kw_only=True)
class Tree:
    """A tree approximates a rule, as `Rule.tree`. Losses and regrets are in the outcome's units, net of δ."""

    leaves: tuple[Leaf, ...]
    agreement: float
    """The tree gives this share of future patients the same arm as the full rule."""
    expected_loss: float
    """The tree loses this much to the full rule, by that rule's model. It is NaN if that only ranks arms."""
    regret: float
    """This is the tree's true regret, or NaN in a replay."""
    rule_regret: float
    """This is the full rule's true regret."""

    def rows(self) -> list[dict[str, Any]]:
        """Return a row a leaf, as in `trees.parquet`."""
        figures = {name: figure for name, figure in vars(self).items() if name != "leaves"}
        return [
            dict(zip(("first", "second"), (*conditions, "", ""), strict=False), arm=arm, share=share)
            | figures
            for conditions, arm, share in self.leaves
        ]

    def __str__(self) -> str:
        lines: list[str] = []
        for conditions, arm, share in self.leaves:
            *above, last = [f"If {each}:" for each in conditions] or ["Everyone:"]
            lines += [line for line in above if line not in lines]
            lines.append(f"{'    ' * len(above)}{last} give {arm} ({share:.0%} of patients)")
        lines.append(f"This gives {self.agreement:.1%} of patients the same arm as the full rule.")
        if not np.isnan(self.regret):
            lines.append(f"Its regret is {self.regret:.3g}, and the full rule's is {self.rule_regret:.3g}.")
        elif not np.isnan(self.expected_loss):
            lines.append(f"By the rule's own model, it loses {self.expected_loss:.3g} a patient.")
        return "\n".join(lines)


def simplified(rule: Model, record: Record, design: TrialDesign, scorer: Scorer) -> Tree:
    """Grow the tree that best approximates `rule`, and judge it on the `scorer`'s patients."""
    setting, future, x = design.setting, scorer.patients, record.patients.x[record.patients.eligible]
    x = x[:: 1 + len(x) // MOST_PATIENTS] if len(x) else future.x
    paths = grow(design.covariates(x), _losses(rule, x, setting.costs))
    losses = _losses(rule, future.x, setting.costs)
    own = design.policy.own_eligibility
    applies = covered(future, own)
    losses[~applies] = 0
    full, arms, leaves = losses.argmin(axis=1), np.zeros(len(future), dtype=np.int64), []
    for path, arm in paths.items():
        reached = applies & reaches(path, future.columns, len(future))
        arms[reached] = arm
        conditions = worded(path)
        if own:
            conditions = (" and ".join([f"({own.text})", *conditions[:1]]), *conditions[1:])
        leaves.append(Leaf(conditions=conditions, arm=setting.arms[arm], share=float(reached.mean())))
    if own:
        leaves.append(Leaf((f"not ({own.text})",), setting.arms[0], float((~applies).mean())))
    fitted = rule.first if isinstance(rule, TwoStageRule) else rule
    is_in_units = design.policy.estimator.gives_interval and isinstance(fitted, type(design.policy.estimator))
    return Tree(
        leaves=tuple(leaves),
        agreement=float((arms == full).mean()),
        expected_loss=float(losses[np.arange(len(arms)), arms].mean()) if is_in_units else np.nan,
        regret=scorer.score(arms)["regret"],
        rule_regret=scorer.score(full)["regret"],
    )


def grow(columns: Columns, losses: Floats) -> dict[Path, int]:
    """Return each leaf's arm. A coarse search picks the covariates, and a fine one the cuts."""
    names: Iterable[str] = columns
    for _ in ("coarse", "fine"):
        count = max(SPLITS // max(len(list(names)), 1), FEWEST_SPLITS_A_COVARIATE)
        splits = [each for name in names for each in splits_on(name, columns[name], losses, count)]
        paths = _search(splits, columns, losses)
        names = dict.fromkeys(split.covariate for path in paths for split, _ in path)
    return {path: int(losses[reaches(path, columns, len(losses))].sum(axis=0).argmin()) for path in paths}


def _search(splits: Sequence[Split], columns: Columns, losses: Floats) -> list[Path]:
    unsplit, fewest = losses.sum(axis=0).min(), SMALLEST_LEAF * len(losses)
    if not splits or unsplit == 0:
        return [()]
    price = PRICE_OF_A_SPLIT * unsplit
    yes = np.array([split.holds(columns[split.covariate]) for split in splits], dtype=float)
    # Each arm's loss, and last the count, among those who lie on the yes side of both of two splits.
    terms = np.vstack([losses.T, np.ones(len(losses))])
    both = np.array([(yes * term) @ yes.T for term in terms])
    one, whole = both.diagonal(axis1=1, axis2=2), terms.sum(axis=1)[:, None]

    def as_leaf(sums: Floats) -> Floats:
        return np.where(sums[-1] < fewest, np.inf, sums[:-1].min(axis=0))

    total, seconds = np.full(len(splits), price), []
    for side, inner in ((one, both), (whole - one, one[:, None] - both)):
        divided = price + as_leaf(inner) + as_leaf(side[..., None] - inner)
        options = np.column_stack([as_leaf(side), divided])
        total += options.min(axis=1)
        seconds.append(options.argmin(axis=1) - 1)
    # Two questions asked in either order can tie, and rounding must not choose between them.
    first = int((total <= total.min() + 1e-9 * unsplit).argmax())
    if total[first] >= unsplit:
        return [()]
    paths: list[Path] = []
    for answer, second in zip((True, False), (each[first] for each in seconds), strict=True):
        step = (splits[first], answer)
        paths += [(step,)] if second < 0 else [(step, (splits[second], each)) for each in (True, False)]
    return paths


def worded(path: Path) -> tuple[str, ...]:
    """Word a path's conditions. A second split of a category names only the levels that the first left."""
    match path:
        case (CategorySplit() as first, answer), (CategorySplit() as second, reply) if (
            first.covariate == second.covariate
        ):
            left = first.levels if answer else first.others
            sides = (tuple(each for each in side if each in left) for side in (second.levels, second.others))
            path = (first, answer), (CategorySplit(first.covariate, *sides), reply)
    return tuple(split.text(answer) for split, answer in path)


def reaches(path: Path, columns: Columns, count: int) -> Flags:
    reached = np.ones(count, dtype=bool)
    for split, answer in path:
        reached &= split.holds(columns[split.covariate]) == answer
    return reached


def _losses(rule: Model, x: Floats, costs: Floats) -> Floats:
    net = predicted_means(rule, x, len(costs)) - costs
    return np.asarray(net.max(axis=1, keepdims=True) - net)
