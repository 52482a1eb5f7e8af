"""Advice where each design can be judged only as planned: it has a monitor, or the study one checkpoint."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from simtrial.analysis.effect import effect_column
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.spans import mean_and_margin, span_of
from simtrial.plots.view import View
from simtrial.report import scale
from simtrial.report.advising import designs
from simtrial.report.wording import quality_in_units
from simtrial.results.advice import Advice, Option
from simtrial.results.columns import by_replicate
from simtrial.results.looks import hypotheses_in, monitor_of, unlike_tests
from simtrial.results.wording import amount, listing

MOST_NAMED = 4


class Count(NamedTuple):
    """One respect in which designs differ."""

    column: str
    sign: int
    """1 if more is better."""
    better: str
    worse: str


_COST = Count("cost", -1, "costs less", "costs more")
_PATIENTS = Count("enrolled", -1, "randomizes fewer patients", "randomizes more patients")
_POWER = Count("rejected", 1, "shows an effect more often", "shows an effect less often")
_DAYS = Count("days", -1, "ends sooner", "ends later")


def advice_as_planned(view: View, weighed: list[str]) -> Advice:
    """The simplest design that no other clearly betters on any count. There may be none."""
    outlay = _COST if designs.yardstick(view) == "cost" else _PATIENTS
    sign = 1 if view.measure.better == "higher" else -1
    quality = Count(view.measure.column, sign, "learns a better rule", "learns a worse rule")
    is_monitored = any(monitor_of(view.variant, name) for name in weighed)
    counts = [outlay, quality, *[_POWER] * (is_monitored and _has_benefit(view))]
    order = sorted(weighed, key=lambda name: not designs.is_conventional(view, name))
    unbeaten = [name for name in order if not any(_betters(view, each, name, weighed) for each in counts)]
    named = unbeaten[0] if unbeaten else _leader(view, outlay, order)
    options = [planned_option(view, name, is_advised=bool(unbeaten) and name == named) for name in weighed]
    takes = designs.takes(options[weighed.index(named)]) + ", on average" * is_monitored
    called = designs.called(view, named)
    if monitor_of(view.variant, named):
        called += f", planned for {view.study['patients']:,} patients"
    if unbeaten:
        lead = "Run" if outlay is _COST else "If screening and time are no object, run"
        headline = f"{lead} {called}: {takes}."
        reasons = [*_credit(view, named, weighed, counts)]
        changes = [*_doubts(view, unbeaten[1:]), *designs.uncredited(view, named, weighed)]
    else:
        headline = f"No design is best on every count. No other clearly undercuts {called}: {takes}."
        reasons, changes = [*_leaders(view, named, order, counts[1:])], []
    if quicker := _betters(view, _DAYS, named, weighed):
        best = _leader(view, _DAYS, quicker)
        changes.append(f"A deadline. “{best}” takes {_against(view, _DAYS, best, named)}.")
    changes += designs.on_average_effect(view, named, weighed)
    changes.append(
        "Other sizes. A monitor's looks hold for one size, so each design is judged only as planned."
        if is_monitored
        else "Other sizes. Add checkpoints to find what each design takes to learn an equally good rule."
    )
    if _POWER in counts:
        reasons += [*_hypotheses(view, weighed), *unlike_tests(view.trials, view.variant)]
        changes.append("False positives. Run the study with no effect as well, to see each design's rate.")
    reasons += scale.sentences(view, named, f"The rule of “{named}”")
    return Advice(headline, reasons, changes, "run as planned", options, is_close=len(unbeaten) > 1)


def planned_option(view: View, name: str, *, is_advised: bool = False) -> Option:
    patients, screened, months, cost, _ = view.curves[name].figures[:, -1].mean(axis=0)
    return Option(name, "", patients, screened, months, cost, is_advised=is_advised)


def _has_benefit(view: View) -> bool:
    """Otherwise to reject more often is no merit."""
    row, arms = view.summary[view.reference], view.variant["arms"]
    sign = 1 if view.study["population"]["better"] == "higher" else -1
    names = [effect_column("effect_true", arms, arm) for arm in view.measure.effect_arms]
    return any(sign * row[name] > 4 * row[f"{name}_se"] + 1e-12 for name in names)


def _hypotheses(view: View, weighed: list[str]) -> Iterator[str]:
    """An effect shown in a subgroup is not one shown in everyone."""
    for name in weighed:
        row = view.summary[name]
        tested = [key for key in hypotheses_in(row) if key not in view.variant["arms"]]
        if tested:
            shares = listing([f"for “{each}” in {row[f'rejected:{each}']:.0%}" for each in tested])
            yield f"“{name}” tests hypotheses of its own, and shows an effect {shares} of trials."


def _is_better(view: View, count: Count, name: str, other: str) -> bool:
    """By a paired 95% interval."""
    own, theirs = (
        by_replicate(
            view.trials[view.trials["policy"] == each].set_index("replicate")[count.column].astype(float)
        )
        for each in (name, other)
    )
    differences = (count.sign * (own - theirs)).dropna().to_numpy()
    if not len(differences):
        return False
    # Each error is that of a difference from the reference. Their sum in squares is then on the safe side.
    errors = [
        view.measure.sampling_error(view.summary[each], f"{count.column}_difference")
        for each in (name, other)
    ]
    error = math.hypot(*errors) if count.column == view.measure.column else 0
    mean, margin = mean_and_margin(differences)
    return span_of(float(mean), float(margin), error).low > 1e-9 * float(own.abs().mean())


def _betters(view: View, count: Count, name: str, others: list[str]) -> list[str]:
    return [each for each in others if each != name and _is_better(view, count, each, name)]


def _leader(view: View, count: Count, names: list[str]) -> str:
    """The first that none of the others clearly betters."""
    return min(names, key=lambda name: bool(_betters(view, count, name, names)))


def _against(view: View, count: Count, name: str, other: str) -> str:
    own, theirs = (view.summary[each][count.column] for each in (name, other))
    if count is _POWER:
        return f"{own:.0%} of trials against {theirs:.0%}"
    if count is _DAYS:
        return "{} months in place of {}".format(*(amount("months", n / DAYS_A_MONTH) for n in (own, theirs)))
    if count in (_COST, _PATIENTS):
        effort = designs.yardstick(view)
        return f"{amount(effort, own)} against {amount(effort, theirs)}"
    return f"{view.measure.name} {quality_in_units(view, own)} against {quality_in_units(view, theirs)}"


def _credit(view: View, named: str, weighed: list[str], counts: list[Count]) -> Iterator[str]:
    merits = listing([each.better for each in counts], " or ")
    yield f"No other design clearly {merits}, though a small difference could go unseen."
    for other in weighed:
        losses = [
            f"{each.worse} ({_against(view, each, other, named)})"
            for each in counts
            if other != named and _is_better(view, each, named, other)
        ]
        is_rival = designs.is_conventional(view, other) and not designs.is_conventional(view, named)
        if losses and (is_rival or len(weighed) <= MOST_NAMED):
            yield f"{designs.as_rival(view, other, named) if is_rival else f'“{other}”'} {listing(losses)}."


def _doubts(view: View, close: list[str]) -> Iterator[str]:
    if close:
        names = listing([f"“{each}”" for each in close], " or ")
        yield f"{view.measure.more_evidence}. On these counts it cannot yet be told apart from {names}."


def _leaders(view: View, named: str, order: list[str], counts: list[Count]) -> Iterator[str]:
    for count in counts:
        if rivals := _betters(view, count, named, order):
            best = _leader(view, count, rivals)
            takes = designs.takes(planned_option(view, best))
            yield f"But “{best}” {count.better} ({_against(view, count, best, named)}). It takes {takes}."
