"""The advice on a whole run: one variant's, or how it varies over a grid."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from simtrial.planning.from_run import choose_from_run
from simtrial.plots.view import View, views_of
from simtrial.report.advising.sentences import takes, word_choice
from simtrial.results.advice import Advice, Option, stored_advice
from simtrial.results.grid_words import key_in_words, variant_in_words
from simtrial.results.stored import Results
from simtrial.results.wording import counted, listing
from simtrial.study.resolving import name_of

MOST_VARIANTS_NAMED = 3
_NOBODY = "open"


def advice_on(results: Results) -> Advice:
    if stored := stored_advice(results.folder):
        return stored
    if not (views := views_of(results)):
        return Advice("No replicate has finished yet.")
    if len(results.manifest["variants"]) == 1:
        return variant_advice(views[0])
    return over_grid(
        [(view.variant["grid"], variant_advice(view)) for view in views], views[0].measure.currency
    )


def is_a_probe(results: Results) -> bool:
    """Variants without a grid are the sizes that a search happened to try last, and answer nothing."""
    variants = results.manifest["variants"]
    return len(variants) > 1 and not variants[0]["grid"]


def warnings_on(results: Results) -> list[str]:
    """The doubts about the data, and then the notes on the trials."""
    accounts = [each["account"] for each in results.manifest["variants"] if each["account"]]
    doubts = [text for each in accounts for text in each["warnings"]]
    return list(dict.fromkeys([*doubts, *([] if is_a_probe(results) else results.notes)]))


def variant_advice(view: View) -> Advice:
    if view.reference not in view.policies:
        return Advice(f"No replicate of the reference, “{view.reference}”, has finished yet.")
    return word_choice(choose_from_run(view))


def advised(advice: Advice) -> Option | None:
    return next((each for each in advice.options if each.is_advised), None)


def over_grid(variants: list[tuple[dict[str, Any], Advice]], currency: str = "") -> Advice:
    """Sums up each variant's advice. Keys may be assumptions, so no variant is set against another."""
    by_name = {variant_in_words(name_of(grid)): own for grid, own in variants}
    where: dict[str, list[str]] = defaultdict(list)
    for name, advice in by_name.items():
        option = advised(advice)
        where[f"“{option.policy}”" if option else _NOBODY].append(name)
    reasons = [
        _of_choice(choice, {name: by_name[name] for name in names}, currency)
        for choice, names in where.items()
    ]
    jobs = {advice.job for advice in by_name.values()}
    job = jobs.pop() if len(jobs) == 1 else "do the job that its variant sets"
    if job.startswith("learn"):
        reasons.append(f"Each design is sized to {job}.")
    costs = [each.cost for advice in by_name.values() for each in advice.options]
    if costs and not any(costs):
        reasons.append("The study has no prices, so the choice takes no account of screening or time.")
    if close := sum(advice.is_close for advice in by_name.values()):
        reasons.append("In a close call, another design cannot be told apart from the choice.")
    options = [
        replace(option, variant=", ".join(map(str, grid.values())))
        for grid, advice in variants
        for option in advice.options
    ]
    first = next(iter(by_name))
    changes = [f"{change} [With {first}]" for change in by_name[first].changes]
    headline = _tally(where, [*map(key_in_words, variants[0][0])])
    if close:
        headline += f" In {counted(close, 'variant')} it is a close call."
    asides = [f"{each} [With {first}]" for each in by_name[first].asides]
    # The table has each variant's choice, and what it takes.
    asides += [
        each for each in reasons if each.startswith(("Run ", "Each design is sized", "In a close call"))
    ]
    return Advice(headline, reasons, changes, job, options, asides=asides)


def _of_choice(choice: str, by_name: dict[str, Advice], currency: str) -> str:
    options, first = [option for each in by_name.values() if (option := advised(each))], next(iter(by_name))
    if not options:
        return f"{'For example, w' if len(by_name) > 1 else 'W'}ith {first}: {by_name[first].headline}"
    where = (
        f"with {'; or '.join(by_name)}"
        if len(by_name) <= MOST_VARIANTS_NAMED
        else f"in {len(by_name)} variants"
    )
    return f"Run {choice} {where}. It takes {takes(*options, currency=currency)}."


def _tally(where: dict[str, list[str]], keys: list[str]) -> str:
    variants, (first, *others) = counted(sum(map(len, where.values())), "variant"), where
    if others:
        varies = f"depends on {keys[0]}" if len(keys) == 1 else "differs between the variants"
        tallies = listing([f"{choice} in {len(names)}" for choice, names in where.items()])
        return f"The choice {varies}. Of {variants}, it is {tallies}."
    choice = "No design is singled out" if first == _NOBODY else f"The choice is {first}"
    return f"{choice} throughout the grid, which has {variants}."
