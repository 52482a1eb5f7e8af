"""Chooses a design from a run that set no goals: at an equally good rule if it can, or else as planned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simtrial.analysis.estimates import effect_column
from simtrial.contracts import Floats
from simtrial.planning.choice import BreakEven, Criterion, DesignChoice
from simtrial.planning.matching import EFFORTS, FEWEST_REPLICATES, PairedComparison, bootstrap_limits
from simtrial.planning.variant import VariantResults
from simtrial.results.advice import Option
from simtrial.results.analyses import unlike_tests
from simtrial.results.claims import Claim, compared_in
from simtrial.results.looks import monitor_of
from simtrial.results.monte_carlo import (
    ConfidenceInterval,
    by_replicate,
    confidence_interval,
    mean_and_margin,
)


def choose_from_run(view: VariantResults) -> DesignChoice[Any]:
    """Chooses among a variant's policies, of which the reference must have a finished replicate."""
    is_monitored = any(monitor_of(view.variant, name) for name in view.policies)
    by_power = (
        (is_monitored or not view.measure.has_rule)
        and _has_benefit(view)
        and not any(unlike_tests(view.trials, view.variant))
    )
    if view.measure.has_rule:
        names = [name for name in view.policies if (each := view.comparison(name)) and each.is_judged]
    else:
        names = [
            name
            for name in view.policies
            if by_power and len(view.curves[name].replicates) >= FEWEST_REPLICATES
        ]
    if len(names) < 2 or names[0] != view.reference:
        designs = [PlannedDesign(view, name) for name in view.policies]
        return DesignChoice(
            criterion=Criterion.AS_PLANNED,
            basis=view,
            figures=[],
            designs=designs,
            best=None,
            nearest=designs[0],
        )
    if is_monitored or not view.measure.has_rule or len(view.study["checkpoints"]) < 2:
        return _choose_as_planned(view, names, by_power=by_power)
    return _choose_at_match(view, names)


@dataclass(frozen=True, eq=False)
class MatchedDesign:
    """A policy at the size where it matches the reference's full-size rule.

    Off either end of the checkpoints a match is only bounded, and then each resample has two sets of
    `EFFORTS`: the `least` that it can take, and the `most`.
    """

    name: str
    needs: dict[str, ConfidenceInterval]
    least: Floats
    most: Floats
    replicates: int

    @classmethod
    def of(cls, name: str, comparison: PairedComparison, *, is_reference: bool) -> "MatchedDesign":
        draws, (first, last) = comparison.draws, comparison.own.mean(axis=0)[[0, -1], :-1]
        least = np.where(np.isinf(draws), np.where(draws < 0, 0, last), draws)
        needs, most = comparison.needs, np.where(draws == -np.inf, first, draws)
        if is_reference:
            # It is advised only as planned. But if it had stopped improving, a rival must beat less.
            needs = {effort: ConfidenceInterval(figure) for effort, figure in zip(EFFORTS, last, strict=True)}
            most = comparison.resampled_totals
        return cls(name, needs, least, most, len(comparison.own))

    @property
    def is_enough(self) -> bool:
        return not self.needs["patients"].is_beyond

    @property
    def may_be_enough(self) -> bool:
        return self.is_enough or bool(np.isfinite(bootstrap_limits(self.most[:, 0], self.replicates)[0]))

    def __getitem__(self, effort: str) -> float:
        return self.needs[effort].estimate

    @property
    def option(self) -> Option:
        patients, screened, months, cost = (self[effort] for effort in EFFORTS)
        return Option(self.name, "", patients, screened, months, cost, self.is_enough)

    def saving(self, effort: str, other: "MatchedDesign") -> ConfidenceInterval:
        """The effort that this design saves over the other. A limit that is not known is infinite."""
        column, count = EFFORTS.index(effort), min(self.replicates, other.replicates)
        low, _ = bootstrap_limits((other.least - self.most)[:, column], count)
        _, high = bootstrap_limits((other.most - self.least)[:, column], count)
        is_bounded = bootstrap_limits(self.least[:, 0], count)[0] > 0
        return ConfidenceInterval(
            other[effort] - self[effort], float(low), float(high) if is_bounded else np.inf
        )

    def beats(self, effort: str, other: "MatchedDesign") -> bool:
        return self.is_enough and self.saving(effort, other).low > 1e-9 * other[effort]

    def break_even(self, effort: str, other: "MatchedDesign") -> ConfidenceInterval:
        """The further price of a screening, in units of `effort`, at which the two would take as much."""
        column, screened = EFFORTS.index(effort), EFFORTS.index("screened")

        def limits(own: Floats, theirs: Floats) -> tuple[Floats, Floats]:
            extra = own[:, screened] - theirs[:, screened]
            with np.errstate(all="ignore"):
                prices = np.where(extra > 0, (theirs[:, column] - own[:, column]) / extra, np.inf)
            return bootstrap_limits(np.where(np.isnan(prices), -np.inf, prices), self.replicates)

        estimate = (other[effort] - self[effort]) / (self["screened"] - other["screened"])
        return ConfidenceInterval(
            estimate, float(limits(self.most, other.least)[0]), float(limits(self.least, other.most)[1])
        )


def _choose_at_match(view: VariantResults, names: list[str]) -> DesignChoice[MatchedDesign]:
    effort = "cost" if "cost" in view.efforts else "patients"
    designs = [
        MatchedDesign.of(name, comparison, is_reference=name == view.reference)
        for name in names
        if (comparison := view.comparison(name))
    ]

    def simplest_first(each: MatchedDesign) -> tuple[bool, bool, float]:
        is_conventional = view.is_conventional(each.name)
        return not is_conventional, not (is_conventional and each.name == view.reference), each[effort]

    enough = sorted((each for each in designs if each.is_enough), key=simplest_first)
    best = min(enough, key=lambda each: any(other.beats(effort, each) for other in enough))
    others = [each for each in designs if each is not best]
    beaten = {each: [effort] for each in others if best.beats(effort, each)}
    return DesignChoice(
        criterion=Criterion.MATCHED_RULE,
        basis=view,
        figures=[effort],
        designs=designs,
        best=best,
        nearest=best,
        tied=[each for each in others if each.may_be_enough and each not in beaten],
        beaten=beaten,
        alternatives={
            figure: min(rivals, key=lambda each: each[figure])
            for figure in ("months", "patients")
            if (rivals := [each for each in others if each.beats(figure, best)])
        },
        ruled_out=[each for each in others if not each.is_enough and each[effort] < best[effort]],
        break_even=_break_even(view, effort, best, others),
    )


def _break_even(
    view: VariantResults, effort: str, best: MatchedDesign, others: list[MatchedDesign]
) -> BreakEven | None:
    """The nearest price at which a design that screens more, and one that screens less, change places."""
    selects, current, found = view.selects(best.name), view.study["costs"]["screening"], []
    for other in others:
        active, plain = (best, other) if selects else (other, best)
        is_a_trade = view.selects(active.name) and not view.selects(plain.name)
        if is_a_trade and other.is_enough and active["screened"] > plain["screened"]:
            price = ConfidenceInterval(*(current + each for each in active.break_even(effort, plain)[:3]))
            found.append(BreakEven(other, price, current))
    if not found:
        return None
    nearest = (min if selects else max)(found, key=lambda each: (each.price, each.rival.name))
    price = nearest.price
    if math.isinf(price.high):
        return nearest if selects and price.low > current else None
    return nearest if price.estimate > 0 and (price.estimate > current) == selects else None


@dataclass(frozen=True, eq=False)
class PlannedDesign:
    """A policy at the size that the study plans."""

    view: VariantResults
    name: str

    @property
    def option(self) -> Option:
        patients, screened, months, cost, _ = self.view.curves[self.name].figures[:, -1].mean(axis=0)
        return Option(self.name, "", patients, screened, months, cost)

    @cached_property
    def trials(self) -> pd.DataFrame:
        own = self.view.trials[self.view.trials["policy"] == self.name].set_index("replicate")
        return own.assign(power=Claim.of(self.view.variant, self.name).made_in(own))

    def beats(self, column: str, other: "PlannedDesign") -> bool:
        """Whether the paired 95% interval for a column of `trials` lies wholly on the better side."""
        if other is self:
            return False
        measure, pair = self.view.measure, (self, other)
        is_quality = column == measure.column
        sign = 1 if column == "power" or (is_quality and measure.better == "higher") else -1
        own, theirs = (by_replicate(each.trials[column].astype(float)) for each in pair)
        differences = (sign * (own - theirs)).dropna().to_numpy()
        if not len(differences):
            return False
        # Each error is that of a difference from the reference. So their sum in squares is conservative.
        errors = [
            measure.sampling_error(self.view.summary[each.name], f"{column}_difference") for each in pair
        ]
        mean, margin = mean_and_margin(differences)
        interval = confidence_interval(float(mean), float(margin), math.hypot(*errors) if is_quality else 0)
        return interval.low > 1e-9 * float(own.abs().mean())


def _choose_as_planned(
    view: VariantResults, names: list[str], *, by_power: bool
) -> DesignChoice[PlannedDesign]:
    figures = [
        "cost" if "cost" in view.efforts else "enrolled",
        *[view.measure.column] * view.measure.has_rule,
        *["power"] * by_power,
    ]
    designs = [PlannedDesign(view, name) for name in names]
    order = sorted(designs, key=lambda each: not view.is_conventional(each.name))
    unbeaten = [each for each in order if not any(_better(figure, each, designs) for figure in figures)]
    nearest = unbeaten[0] if unbeaten else _leader(figures[0], order)
    fields = dict.fromkeys([] if unbeaten else figures[1:], order) | {"days": designs}
    return DesignChoice(
        criterion=Criterion.AS_PLANNED,
        basis=view,
        figures=figures,
        designs=designs,
        best=nearest if unbeaten else None,
        nearest=nearest,
        tied=unbeaten[1:],
        beaten={
            each: lost
            for each in designs
            if unbeaten and (lost := [figure for figure in figures if nearest.beats(figure, each)])
        },
        alternatives={
            figure: _leader(figure, rivals)
            for figure, field in fields.items()
            if (rivals := _better(figure, nearest, field))
        },
    )


def _better(column: str, design: PlannedDesign, others: Sequence[PlannedDesign]) -> list[PlannedDesign]:
    return [each for each in others if each.beats(column, design)]


def _leader(column: str, designs: Sequence[PlannedDesign]) -> PlannedDesign:
    """The first design that none of the others clearly beats."""
    return min(designs, key=lambda each: bool(_better(column, each, designs)))


def _has_benefit(view: VariantResults) -> bool:
    """Whether a treatment truly helps, or is within the margin. If not, to reject more often is no merit."""
    row, arms = view.summary[view.reference], compared_in(view.variant)
    sign = 1 if view.study["population"]["better"] == "higher" else -1
    names = [effect_column("effect_true", arms, arm) for arm in view.measure.effect_arms]
    analysis = view.variant.get("analyses", {}).get(view.reference, {})
    margin = (analysis.get("measure") == "difference" and analysis["margin"]) or 0
    return any(sign * row[name] + margin > 4 * row[f"{name}_se"] + 1e-12 for name in names)
