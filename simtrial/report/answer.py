"""Each policy against the reference, in sentences: for one variant, or summed up over a grid."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.matching import (
    EFFORTS,
    FEWEST_REPLICATES,
    PairedComparison,
    Superiority,
    full_size_efforts,
)
from simtrial.plots.view import View
from simtrial.report import power, scale
from simtrial.report.advising.choice import advised, variant_advice
from simtrial.results.looks import monitor_of, shows_power
from simtrial.results.monte_carlo import ConfidenceInterval, confidence_interval, mean_and_margin
from simtrial.results.text import TextTable
from simtrial.results.wording import amount, amount_within, counted, difference, listing

_UNITS = {
    "screened": "{} screenings",
    "months": "{} months",
    "cost": "a cost of {}",
}
_CELLS = {
    Superiority.BETTER: "better",
    Superiority.NO_DIFFERENCE: "no clear difference",
    Superiority.WORSE: "worse",
    Superiority.TOO_FEW_REPLICATES: "too few replicates",
}
_CLAUSES = {
    Superiority.BETTER: "learned a better rule in {}",
    Superiority.NO_DIFFERENCE: "showed no detectable difference in {}",
    Superiority.WORSE: "learned a worse rule in {}",
    Superiority.TOO_FEW_REPLICATES: "has too few replicates to be judged in {}",
    None: "cannot be judged in {}",
}
_TITLE = "Each rule at full size, and what it takes to match the reference's (95% intervals in brackets)"


class PolicyFinding(NamedTuple):
    policy: str | None
    headline: str
    details: Sequence[str] = ()
    caveat: str = ""


def findings(view: View) -> list[PolicyFinding]:
    """The reference, each other policy against it, and in a replay the single arms."""
    if view.reference not in view.policies:
        return [PolicyFinding(None, f"No replicate of the reference, “{view.reference}”, has finished yet.")]
    if not view.measure.has_rule:
        return [_without_rule(view, name) for name in view.policies]
    others = [_against_reference(view, name) for name in view.study["policies"] if name != view.reference]
    return [_of_reference(view), *others, *_of_single_arms(view)]


def _without_rule(view: View, name: str) -> PolicyFinding:
    efforts = full_size_efforts(view.curves[name].figures)
    patients = amount_within("patients", efforts["patients"], "{} patients")
    details = [f"It randomizes {patients}. That takes {_efforts(view, efforts)}."]
    return PolicyFinding(
        name, power.of_test(view, name, f"“{name}”"), details, " ".join(_stopped_short(view, name))
    )


def _of_reference(view: View) -> PolicyFinding:
    name, curves = view.reference, view.curves[view.reference].figures
    subject = f"“{name}”, the reference," if len(view.study["policies"]) > 1 else f"“{name}”"
    efforts = full_size_efforts(curves)
    mean, margin = (float(each) for each in mean_and_margin(curves[:, -1, -1]))
    patients = amount("patients", efforts["patients"].estimate)
    if not efforts["patients"].estimate:
        headline = f"{subject} enrolled nobody."
    elif np.isnan(mean):
        headline = f"{subject} could not be scored in every fold."
    else:
        sampling_error = view.measure.sampling_error(view.summary[name], view.measure.column)
        _, low, high, *_ = confidence_interval(mean, margin, sampling_error)
        low = max(low, view.measure.least)
        is_known = len(curves) >= FEWEST_REPLICATES and low < high
        interval = (
            f" (95% interval {view.measure.text(low)} to {view.measure.text(high)})" if is_known else ""
        )
        reached = f"{view.measure.name} of {view.measure.in_unit(mean)}{interval}"
        headline = f"{subject} reaches a {reached} with {patients} patients."
    details = [f"That takes {_efforts(view, efforts)}.", *_on_rule(view, name)]
    if view.measure.in_units:
        details.append(f"The {view.measure.name} is{view.measure.in_units.removeprefix(',')}.")
    return PolicyFinding(name, headline, details, " ".join(_stopped_short(view, name)))


def _against_reference(view: View, name: str) -> PolicyFinding:
    comparison = view.comparison(name)
    if comparison is None:
        return PolicyFinding(name, f"“{name}” has no finished replicate to compare yet.")
    headline, *details = _sentences(view, name, comparison)
    details += _on_rule(view, name)
    return PolicyFinding(name, headline, details, " ".join(_caveats(view, name, comparison)))


def _sentences(view: View, name: str, comparison: PairedComparison) -> list[str]:
    reference, quality = view.reference, view.measure.name
    own, theirs = (curves[:, -1].mean(axis=0) for curves in (comparison.own, comparison.reference))
    reached = f"{view.measure.in_unit(own[-1])} against {view.measure.text(theirs[-1])}"
    ends = f"At full size its {quality} is {reached}"
    if own[0] != theirs[0]:
        ends += f", with {amount('patients', own[0])} patients against {amount('patients', theirs[0])}"
    judged = f"{ends} ({difference(comparison.difference)})."
    price = f"The full trial takes {_efforts(view, full_size_efforts(comparison.own), comparison)}."
    match comparison.verdict:
        case Superiority.NOBODY_ENROLLED:
            idle = "the reference" if own[0] else "it"
            return [f"“{name}” cannot be compared with “{reference}”: {idle} enrolled nobody.", price]
        case Superiority.UNSCORED:
            return [f"“{name}” cannot be compared with “{reference}”: some folds could not be scored.", price]
        case Superiority.TOO_FEW_REPLICATES:
            return [
                f"With {counted(len(comparison.own), 'replicate')}, there are too few to say whether "
                f"“{name}” differs from “{reference}”.",
                f"{ends}. That may be chance: a verdict needs {FEWEST_REPLICATES} replicates or more.",
                price,
            ]
        case Superiority.NO_SAMPLING_ERROR:
            return [
                f"Whether “{name}” differs from “{reference}” is unknown without the finite-sample error.",
                f"{ends}. That error needs a finished run, two or more patients in each fold, "
                "and outcomes that vary.",
                price,
            ]
        case Superiority.NO_DIFFERENCE:
            headline = f"No difference in {quality} was detected between “{name}” and “{reference}”."
            if comparison.is_tied:
                return [headline, _tie(view, comparison), price]
            return [headline, judged, *(_match(view, "It", comparison) if comparison.has_match else [price])]
        case Superiority.WORSE if monitor_of(view.variant, name):
            return [f"“{name}” learns a worse rule than “{reference}”.", judged, price]
        case Superiority.WORSE:
            fate = f"never matched the {quality} of “{reference}”"
            if comparison.ever_matched:
                fate = f"matched the {quality} of “{reference}” at a checkpoint but ended behind"
            headline = f"“{name}” {fate}, with up to {amount('patients', own[0])} patients."
            return [headline, judged, *(_match(view, "It", comparison) if comparison.has_match else [price])]
        case Superiority.BETTER if not comparison.has_match:
            advice = "One checkpoint is too few to say how many patients it needs to match: add checkpoints."
            details = [judged, price] if monitor_of(view.variant, name) else [judged, price, advice]
            return [f"“{name}” learns a better rule than “{reference}”.", *details]
        case Superiority.BETTER:
            return [*_match(view, f"“{name}”", comparison), judged]


def _match(view: View, subject: str, comparison: PairedComparison) -> list[str]:
    goal, needed = f"the {view.measure.name} of “{view.reference}”", comparison.needs["patients"]
    patients = amount_within("patients", needed, "{} patients", "95% interval ")
    patients += f", in place of {amount('patients', comparison.reference[:, -1, 0].mean())}"
    price = f"That takes {_efforts(view, comparison.needs, comparison)}."
    if needed.is_beyond:
        return [f"To match {goal}, if it ever does, it needs {patients}.", price]
    if np.isinf(comparison.match[0]):
        headline = f"{subject} already matches {goal} at the first checkpoint, with {patients}."
        return [headline, price, "Fewer patients may do: add earlier checkpoints."]
    return [f"{subject} matches {goal} with about {patients}.", price]


def _tie(view: View, comparison: PairedComparison) -> str:
    if (comparison.own[:, -1, -1] > view.measure.least).any():
        return f"At full size the two had the same {view.measure.name} in every replicate."
    own, theirs = (
        amount("patients", max(match[0], curves[:, 0, 0].mean()))
        for match, curves in (
            (comparison.match, comparison.own),
            (comparison.match_of_reference, comparison.reference),
        )
    )
    return (
        f"Both reached zero regret in every replicate: it by {own} patients, and the reference by {theirs}."
    )


def _efforts(
    view: View, efforts: dict[str, ConfidenceInterval], comparison: PairedComparison | None = None
) -> str:
    """Screenings, months and money, beside the reference's at its full size if there is a comparison."""
    parts: list[str] = []
    for name in view.efforts[1:]:
        currency = view.measure.currency.replace("{", "{{").replace("}", "}}") * (name == "cost")
        part = amount_within(name, efforts[name], f"{_UNITS[name]} {currency}".rstrip())
        if comparison:
            whose = "" if parts else "the reference's "
            part += f" against {whose}{amount(name, comparison.reference[:, -1, EFFORTS.index(name)].mean())}"
        parts.append(part)
    return listing(parts, ", and " if comparison else " and ")


def _on_rule(view: View, name: str) -> Iterator[str]:
    row = view.summary[name]
    yield from scale.of_rule(row, "At full size its rule")
    if shows_power(view.variant) and "rejected" in row:
        yield power.of_test(view, name, "It")
    yield from power.of_rule(view, name)
    if not np.isnan(row.get("power", np.nan)):
        terms = view.study["confirmatory"]
        yield (
            f"A trial of {terms['patients']:,} further patients confirms its full-size rule against "
            f"“{terms.get('against') or view.variant['arms'][0]}” in {scale.share(row, 'power')} of trials."
        )
    if not np.isnan(row.get("total_days", np.nan)):
        cost = f" and cost {amount('cost', row['total_cost'])}" if row["total_cost"] else ""
        yield f"The two trials take {amount('months', row['total_days'] / DAYS_A_MONTH)} months{cost}."


def _caveats(view: View, name: str, comparison: PairedComparison) -> Iterator[str]:
    yield from _stopped_short(view, name)
    own, theirs = (view.study["policies"][each]["estimator"] for each in (name, view.reference))
    if own != theirs:
        how = "in its options" if own["kind"] == theirs["kind"] else f"({theirs['kind']})"
        yield (
            f"Its estimator ({own['kind']}) differs from the reference's {how}, "
            "so a difference need not be due to whom it enrolls."
        )
    if not comparison.has_match:
        return
    if view.variant["traits"][name]["size_dependent"]:
        yield "It plans by the trial's size, so the match is an interim look: a smaller trial may differ."
    if view.plateau is not None:
        yield (
            f"“{view.reference}” itself did no better at full size than with "
            f"{amount('patients', view.plateau)} patients, so it too could stop sooner."
        )


def _stopped_short(view: View, name: str) -> Iterator[str]:
    if (share := view.summary[name]["stopped_short"]) > 0:
        percent = f"{share:.0%}" if share >= 0.01 else "under 1%"
        yield (
            f"It stopped short of the {view.study['patients']:,} patients planned in {percent} of its "
            "trials; the figures count those actually enrolled."
        )


def _of_single_arms(view: View) -> Iterator[PolicyFinding]:
    arms = [row for row in view.single_arms if not np.isnan(row["net_value"])]
    if not arms:
        return
    values = [f"{view.measure.in_unit(row['net_value'])} on “{row['arm']}”" for row in arms]
    headline = f"With one arm for all patients, the {view.measure.name} is {listing(values)}."
    yield PolicyFinding(None, headline, [*scale.against_single_arm(view)])


def overview(views: Sequence[View]) -> tuple[list[PolicyFinding], TextTable]:
    if not views[0].measure.has_rule:
        return [], power.overview(views)
    efforts = max((view.efforts for view in views), key=len)
    rows: list[list[str]] = []
    by_pair: dict[tuple[str, str], list[PairedComparison]] = defaultdict(list)
    for view in views:
        choice = advised(variant_advice(view))
        rows.append([view.name])
        for name in view.policies:
            if comparison := view.comparison(name):
                is_reference = name == view.reference
                verdict = "reference" if is_reference else _CELLS.get(comparison.verdict, "not judged")
                figure = view.measure.in_unit(comparison.own[:, -1, -1].mean())
                marked = f"{name} (the choice)" if choice and choice.policy == name else name
                rows.append([marked, figure, verdict, *_effort_cells(comparison, efforts)])
                if not is_reference:
                    by_pair[name, view.reference].append(comparison)
    qualities = " or ".join(dict.fromkeys(view.measure.name for view in views))
    headings = ["policy", qualities, "its rule", "counted at", *map(views[0].measure.priced, efforts)]
    return [_grid_finding(*pair, each) for pair, each in by_pair.items()], TextTable(_TITLE, headings, rows)


def _effort_cells(comparison: PairedComparison, efforts: list[str]) -> list[str]:
    if comparison.has_match:
        where, spans = "first checkpoint" if comparison.match[0] == -np.inf else "match", comparison.needs
    else:
        where, spans = "full size", full_size_efforts(comparison.own)
    cells = [amount_within(name, spans[name]) for name in efforts]
    return [where, *(cell.replace(" million", "M") for cell in cells)]


def _grid_finding(name: str, reference: str, comparisons: list[PairedComparison]) -> PolicyFinding:
    counts = Counter(each.verdict if each.verdict in _CLAUSES else None for each in comparisons)
    tallies = [(clause, counts[verdict]) for verdict, clause in _CLAUSES.items() if counts[verdict]]
    clauses = [
        clause.format(count if n else f"{count} of {counted(len(comparisons), 'variant')}")
        for n, (clause, count) in enumerate(tallies)
    ]
    headline = f"At full size and against “{reference}”, “{name}” {listing(clauses)}."
    shares = sorted(
        (each.needs["patients"].is_beyond, each.needs["patients"].estimate / each.reference[:, -1, 0].mean())
        for each in comparisons
        if each.has_match
    )
    if not shares:
        return PolicyFinding(name, headline)
    span = " to ".join(
        dict.fromkeys(f"{'over ' * beyond}{share:.0%}" for beyond, share in (shares[0], shares[-1]))
    )
    detail = (
        f"To match it took {span} of the reference's patients, at a best guess. "
        "The table over the grid gives intervals for that, and for the screenings and time."
    )
    return PolicyFinding(name, headline, [detail])
