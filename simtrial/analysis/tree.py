"""Approximate a learned rule by a policy tree of at most two levels, and say what that loses.

The tree is grown on the patients whom the trial screened, to lose the least by the rule's own model, and is
judged on others. The search is exhaustive, as in Zhou, Athey and Wager, "Offline multi-action policy
learning: generalization and optimization": a greedy one misses two covariates that only matter together.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.rules import predicted_means
from simtrial.analysis.splits import Among, Question, questions_on
from simtrial.contracts import Flags, Floats, Model
from simtrial.data.coding import Columns
from simtrial.data.record import Record
from simtrial.protocol.cohort import Scorer

MOST_PATIENTS = 2000
QUESTIONS = 240
FEWEST_QUESTIONS_A_COVARIATE = 3
SMALLEST_LEAF = 0.02
# A question must win back this share of what the rule gains over its best single arm.
PRICE_OF_A_QUESTION = 0.02

Path = tuple[tuple[Question, bool], ...]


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
    full, arms, leaves = losses.argmin(axis=1), np.zeros(len(future), dtype=np.int64), []
    for path, arm in paths.items():
        reached = _reaches(path, future.columns, len(future))
        arms[reached] = arm
        conditions = _worded(path)
        leaves.append(Leaf(conditions=conditions, arm=setting.arms[arm], share=float(reached.mean())))
    is_in_units = design.policy.estimator.gives_interval and isinstance(rule, type(design.policy.estimator))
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
        count = max(QUESTIONS // max(len(list(names)), 1), FEWEST_QUESTIONS_A_COVARIATE)
        questions = [each for name in names for each in questions_on(name, columns[name], losses, count)]
        paths = _search(questions, columns, losses)
        names = dict.fromkeys(question.covariate for path in paths for question, _ in path)
    return {path: int(losses[_reaches(path, columns, len(losses))].sum(axis=0).argmin()) for path in paths}


def _search(questions: Sequence[Question], columns: Columns, losses: Floats) -> list[Path]:
    unsplit, fewest = losses.sum(axis=0).min(), SMALLEST_LEAF * len(losses)
    if not questions or unsplit == 0:
        return [()]
    price = PRICE_OF_A_QUESTION * unsplit
    yes = np.array([question.holds(columns[question.covariate]) for question in questions], dtype=float)
    # Each arm's loss, and last the count, among those who answer yes to both of two questions.
    terms = np.vstack([losses.T, np.ones(len(losses))])
    both = np.array([(yes * term) @ yes.T for term in terms])
    one, whole = both.diagonal(axis1=1, axis2=2), terms.sum(axis=1)[:, None]

    def as_leaf(sums: Floats) -> Floats:
        return np.where(sums[-1] < fewest, np.inf, sums[:-1].min(axis=0))

    total, seconds = np.full(len(questions), price), []
    for side, inner in ((one, both), (whole - one, one[:, None] - both)):
        split = price + as_leaf(inner) + as_leaf(side[..., None] - inner)
        options = np.column_stack([as_leaf(side), split])
        total += options.min(axis=1)
        seconds.append(options.argmin(axis=1) - 1)
    first = int(total.argmin())
    if total[first] >= unsplit:
        return [()]
    paths: list[Path] = []
    for answer, second in zip((True, False), (each[first] for each in seconds), strict=True):
        step = (questions[first], answer)
        paths += [(step,)] if second < 0 else [(step, (questions[second], each)) for each in (True, False)]
    return paths


def _worded(path: Path) -> tuple[str, ...]:
    """Word a path's conditions. A second split of a category names only the levels that the first left."""
    match path:
        case (Among() as first, answer), (Among() as second, reply) if first.covariate == second.covariate:
            left = first.levels if answer else first.others
            sides = (tuple(each for each in side if each in left) for side in (second.levels, second.others))
            path = (first, answer), (Among(first.covariate, *sides), reply)
    return tuple(question.text(answer) for question, answer in path)


def _reaches(path: Path, columns: Columns, count: int) -> Flags:
    reached = np.ones(count, dtype=bool)
    for question, answer in path:
        reached &= question.holds(columns[question.covariate]) == answer
    return reached


def _losses(rule: Model, x: Floats, costs: Floats) -> Floats:
    net = predicted_means(rule, x, len(costs)) - costs
    return np.asarray(net.max(axis=1, keepdims=True) - net)
