"""Advice where checkpoints tell what each design takes to learn as good a rule as the reference."""

import math
from collections.abc import Iterator
from functools import partial

from simtrial.planning.spans import Span
from simtrial.plots.view import View
from simtrial.report import scale
from simtrial.report.advising import designs
from simtrial.report.advising.contenders import Contender
from simtrial.report.wording import amount_within
from simtrial.results.advice import Advice
from simtrial.results.wording import amount, listing

_CHEAPER = {"cost": "costs clearly less", "patients": "needs clearly fewer patients"}
_SAVED = {"cost": "{}", "patients": "{} patients"}


def advice_at_match(view: View, weighed: list[str]) -> Advice:
    """The simplest design that no other clearly undercuts."""
    effort = designs.yardstick(view)
    contenders = [
        Contender.of(name, comparison, is_reference=name == view.reference)
        for name in weighed
        if (comparison := view.comparison(name))
    ]
    reference = contenders[0]

    def simplest_first(each: Contender) -> tuple[bool, bool, float]:
        is_conventional = designs.is_conventional(view, each.name)
        return not is_conventional, not (is_conventional and each is reference), each[effort]

    enough = sorted((each for each in contenders if each.is_enough), key=simplest_first)
    chosen = min(enough, key=lambda each: any(other.beats(effort, each) for other in enough))
    others = [each for each in contenders if each is not chosen]
    options = [each.option(is_advised=each is chosen) for each in contenders]
    full_size = amount("patients", reference["patients"])
    job = f"learn as good a rule as “{reference.name}” does with {full_size} patients"
    has_fewest = effort == "patients" and chosen[effort] == min(each[effort] for each in enough)
    lead = "To randomize the fewest patients, run" if has_fewest else "Run"
    about = "" if chosen is reference else "about "
    takes = designs.takes(chosen.option(is_advised=True))
    close = [each for each in others if each.may_be_enough and not chosen.beats(effort, each)]
    return Advice(
        headline=f"{lead} {designs.called(view, chosen.name)}: {about}{takes}.",
        reasons=[
            *_why(view, chosen, others, close, job),
            *scale.sentences(view, reference.name, "Its rule" if chosen is reference else "That rule"),
            *_credit(view, chosen, others),
        ],
        changes=[
            *_closeness(view, close),
            *_sizes(view, chosen, others),
            *_screening_price(view, chosen, others),
            *_other_efforts(view, chosen, others),
            *designs.on_average_effect(view, chosen.name, weighed),
            *designs.uncredited(view, chosen.name, weighed),
        ],
        job=job,
        options=options,
        is_close=bool(close),
    )


def _why(
    view: View, chosen: Contender, others: list[Contender], close: list[Contender], job: str
) -> Iterator[str]:
    effort = designs.yardstick(view)
    if chosen.name != view.reference:
        patients = amount_within("patients", chosen.needs["patients"], "{} patients", "95% interval ")
        yield f"It needs {patients} to {job}."
    if not any(each.is_enough for each in others):
        yield "No other design was seen to learn as good a rule within the sizes tried."
    elif any(each.is_enough and each[effort] < chosen[effort] for each in close):
        yield "Another design may take less, but its saving is within the error."
    elif not all(chosen.beats(effort, each) for each in others):
        yield f"For as good a rule, no other design {_CHEAPER[effort]}."
    else:
        yield f"For as good a rule, it {_CHEAPER[effort]} than any other design."


def _credit(view: View, chosen: Contender, others: list[Contender]) -> Iterator[str]:
    """What it saves over each conventional trial, or if it is one, over each design that it clearly beats."""
    effort, is_conventional = designs.yardstick(view), designs.is_conventional(view, chosen.name)
    savings = [
        f"{_saved(effort, chosen.saving(effort, each))} against "
        + (f"“{each.name}”" if is_conventional else designs.as_rival(view, each.name, chosen.name))
        for each in others
        if (is_conventional or designs.is_conventional(view, each.name)) and chosen.beats(effort, each)
    ]
    active = [each for each in others if each.is_enough and designs.selects(view, each.name)]
    if is_conventional and active:
        best = min(active, key=lambda each: each[effort])
        takes = designs.takes(best.option(is_advised=False))
        yield f"To learn as good a rule, {designs.called(view, best.name)} would take about {takes}."
    if savings:
        yield f"It saves {listing(savings, ', and ')}."


def _saved(effort: str, saving: Span) -> str:
    if math.isinf(saving.high):
        return f"at least {_SAVED[effort].format(amount(effort, saving.low))}"
    return amount_within(effort, saving, _SAVED[effort], "95% interval ")


def _closeness(view: View, close: list[Contender]) -> Iterator[str]:
    effort = designs.yardstick(view)
    if close:
        takes = [
            _SAVED[effort].format("over " * (not each.is_enough) + amount(effort, each[effort]))
            for each in close
        ]
        names = listing([f"“{each.name}” ({text})" for each, text in zip(close, takes, strict=True)], " or ")
        yield f"{view.measure.more_evidence}. On {effort}, it cannot yet be told apart from {names}."


def _sizes(view: View, chosen: Contender, others: list[Contender]) -> Iterator[str]:
    effort = designs.yardstick(view)
    if unmatched := [each for each in others if not each.is_enough and each[effort] < chosen[effort]]:
        names = listing([f"“{each.name}”" for each in unmatched])
        yield f"A larger trial. At the largest size tried, {names} had not caught up, but had taken less."
    if (plateau := view.plateau) is not None:
        yield (
            f"A smaller trial. “{view.reference}” did no better at full size than with "
            f"{amount('patients', plateau)} patients."
        )
    elif chosen.needs["patients"].is_open_below:
        yield "A smaller trial. It may already match before the first checkpoint: add earlier ones."
    if chosen.name != view.reference and view.variant["traits"][chosen.name]["size_dependent"]:
        yield "A trial planned at that size. The policy plans by its size, and this match is an interim look."


def _screening_price(view: View, chosen: Contender, others: list[Contender]) -> Iterator[str]:
    """The nearest price at which a design that screens more, and one that screens less, change places."""
    effort, selects = designs.yardstick(view), designs.selects(view, chosen.name)
    price = view.study["costs"]["screening"]
    turns = []
    for other in others:
        active, plain = (chosen, other) if selects else (other, chosen)
        is_a_trade = designs.selects(view, active.name) and not designs.selects(view, plain.name)
        if is_a_trade and other.is_enough and active["screened"] > plain["screened"]:
            turn = active.break_even(effort, plain)
            turns.append((Span(*(price + each for each in turn[:3])), other.name))
    if not turns:
        return
    turn, rival = (min if selects else max)(turns)
    figure = partial(amount, "cost") if effort == "cost" else "{:.0%}".format
    estimate, low, high = (figure(max(each, 0)) for each in turn[:3])
    if effort == "cost":
        cause, end = f"{'Dearer' if selects else 'Cheaper'} screening", f", in place of {figure(price)}"
    else:
        cause, end = (
            "Prices, of which the study has none",
            " of what a patient does, with the sites' time free",
        )
    if math.isinf(turn.high) and selects and turn.low > price:
        yield f"{cause}. “{rival}” may cost less if a screening costs over {low}{end}."
    elif math.isfinite(turn.high) and turn.estimate > 0 and (turn.estimate > price) == selects:
        limit = f"{'over' if selects else 'under'} about {estimate} (95% interval {low} to {high})"
        yield f"{cause}. “{rival}” costs less if a screening costs {limit}{end}."


def _other_efforts(view: View, chosen: Contender, others: list[Contender]) -> Iterator[str]:
    for effort, need in (("months", "A deadline"), ("patients", "A limit on the patients randomized")):
        if rivals := [each for each in others if each.beats(effort, chosen)]:
            best = min(rivals, key=lambda each: each[effort])
            own, theirs = (amount(effort, each[effort]) for each in (chosen, best))
            yield f"{need}. “{best.name}” takes {theirs} {effort} in place of {own}."
