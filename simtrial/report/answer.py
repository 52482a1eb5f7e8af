"""The sentences with which the report opens."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from simtrial.plots.view import EFFORTS, View, mean_and_margin
from simtrial.report import wording
from simtrial.report.matching import FEWEST_REPLICATES, Comparison, Span, Verdict, full_size_efforts, span_of
from simtrial.report.wording import amount, amount_range, counted, listing

_UNITS = {
    "screened": "{} screenings",
    "months": "{} months",
    "cost": "a cost of {}",
}


class Finding(NamedTuple):
    policy: str | None
    headline: str
    details: Sequence[str] = ()
    caveat: str = ""


def findings(view: View) -> list[Finding]:
    """The reference, each other policy against it, and in a replay the single arms."""
    if view.reference not in view.policies:
        return [Finding(None, f"No replicate of the reference, “{view.reference}”, has finished yet.")]
    others = [_against_reference(view, name) for name in view.study["policies"] if name != view.reference]
    return [_of_reference(view), *others, *_of_single_arms(view)]


def _of_reference(view: View) -> Finding:
    name, curves = view.reference, np.array([*view.curves[view.reference].values()])
    subject = f"“{name}”, the reference," if len(view.study["policies"]) > 1 else f"“{name}”"
    efforts = full_size_efforts(curves)
    mean, margin = (float(each) for each in mean_and_margin(curves[:, -1, -1]))
    patients = amount("patients", efforts["patients"].estimate)
    if not efforts["patients"].estimate:
        headline = f"{subject} enrolled nobody."
    elif np.isnan(mean):
        headline = f"{subject} could not be scored in every fold."
    else:
        sampling_error = view.summary[name].get("net_value_sampling_se", np.nan) if view.is_replay else 0
        _, low, high, *_ = span_of(mean, margin, sampling_error)
        low = low if view.is_replay else max(low, 0)
        is_known = len(curves) >= FEWEST_REPLICATES and low < high
        interval = (
            f" (95% interval {wording.quality(view, low)} to {wording.quality(view, high)})"
            if is_known
            else ""
        )
        reached = f"{view.quality} of {wording.quality(view, mean)}{interval}"
        headline = f"{subject} reaches a {reached} with {patients} patients."
    details = [f"That takes {_efforts(view, efforts)}.", *_power(view, name)]
    return Finding(name, headline, details, " ".join(_stopped_short(view, name)))


def _against_reference(view: View, name: str) -> Finding:
    comparison = Comparison.of(view, name)
    if comparison is None:
        return Finding(name, f"“{name}” has no finished replicate to compare yet.")
    headline, *details = _sentences(view, name, comparison)
    details += _power(view, name)
    return Finding(name, headline, details, " ".join(_caveats(view, name, comparison)))


def _sentences(view: View, name: str, comparison: Comparison) -> list[str]:
    reference, quality = view.reference, view.quality
    own, theirs = (curves[:, -1].mean(axis=0) for curves in (comparison.own, comparison.reference))
    reached = " against ".join(wording.quality(view, figures[-1]) for figures in (own, theirs))
    ends = f"At full size its {quality} is {reached}"
    if own[0] != theirs[0]:
        ends += f", with {amount('patients', own[0])} patients against {amount('patients', theirs[0])}"
    judged = f"{ends} ({wording.difference(comparison.difference)})."
    price = f"The full trial takes {_efforts(view, full_size_efforts(comparison.own), comparison)}."
    match comparison.verdict:
        case Verdict.NOBODY_ENROLLED:
            idle = "the reference" if own[0] else "it"
            return [f"“{name}” cannot be compared with “{reference}”: {idle} enrolled nobody.", price]
        case Verdict.UNSCORED:
            return [f"“{name}” cannot be compared with “{reference}”: some folds could not be scored.", price]
        case Verdict.TOO_FEW_REPLICATES:
            return [
                f"With {counted(len(comparison.own), 'replicate')}, there are too few to say whether "
                f"“{name}” differs from “{reference}”.",
                f"{ends}. That may be chance: a verdict needs {FEWEST_REPLICATES} replicates or more.",
                price,
            ]
        case Verdict.NO_SAMPLING_ERROR:
            return [
                f"Whether “{name}” differs from “{reference}” is unknown without the finite-sample error.",
                f"{ends}. That error needs a finished run, and two or more patients in each fold.",
                price,
            ]
        case Verdict.NO_DIFFERENCE:
            is_tied = comparison.difference.low == comparison.difference.high
            return [
                f"No difference in {quality} was detected between “{name}” and “{reference}”.",
                _tie(view, comparison) if is_tied else judged,
                price,
            ]
        case Verdict.WORSE:
            fate = f"never matched the {quality} of “{reference}”"
            if comparison.ever_matched:
                fate = f"matched the {quality} of “{reference}” at a checkpoint but ended behind"
            patients = amount("patients", own[0])
            return [f"“{name}” {fate}, with up to {patients} patients.", judged, price]
        case Verdict.BETTER if not comparison.has_match:
            advice = "One checkpoint is too few to say how many patients it needs to match: add checkpoints."
            return [f"“{name}” learns a better rule than “{reference}”.", judged, price, advice]
        case Verdict.BETTER:
            return [*_match(view, name, comparison), judged]


def _match(view: View, name: str, comparison: Comparison) -> list[str]:
    goal, needed = f"the {view.quality} of “{view.reference}”", comparison.needs["patients"]
    patients = (
        f"{amount('patients', needed.estimate)} patients{amount_range('patients', needed, '95% interval ')}"
    )
    patients += f", in place of {amount('patients', comparison.reference[:, -1, 0].mean())}"
    price = f"That takes {_efforts(view, comparison.needs, comparison)}."
    if np.isinf(comparison.match[0]):
        headline = f"“{name}” already matches {goal} at the first checkpoint, with {patients}."
        return [headline, price, "Fewer patients may do: add earlier checkpoints."]
    return [f"“{name}” matches {goal} with about {patients}.", price]


def _tie(view: View, comparison: Comparison) -> str:
    if view.is_replay or comparison.own[:, -1, -1].any():
        return f"At full size the two had the same {view.quality} in every replicate."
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


def _efforts(view: View, efforts: dict[str, Span], comparison: Comparison | None = None) -> str:
    """Screenings, months and money, beside the reference's at its full size if there is a comparison."""
    parts: list[str] = []
    for name in view.efforts[1:]:
        part = _UNITS[name].format(amount(name, efforts[name].estimate)) + amount_range(name, efforts[name])
        if comparison:
            whose = "" if parts else "the reference's "
            part += f" against {whose}{amount(name, comparison.reference[:, -1, EFFORTS.index(name)].mean())}"
        parts.append(part)
    return listing(parts, ", and " if comparison else " and ")


def _power(view: View, name: str) -> Iterator[str]:
    row = view.summary[name]
    if not np.isnan(row.get("power", np.nan)):
        error = f" (Monte Carlo error {100 * row['power_se']:.1f} points)" if row["power_se"] > 0 else ""
        yield (
            f"A trial of {view.study['confirmatory']['patients']:,} further patients confirms its full-size "
            f"rule in {row['power']:.0%} of replicates{error}."
        )


def _caveats(view: View, name: str, comparison: Comparison) -> Iterator[str]:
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
    sizes, plateau = comparison.reference[..., 0].mean(axis=0), comparison.match_of_reference[0]
    if (plateau <= sizes[sizes < sizes[-1]]).any():
        yield (
            f"“{view.reference}” itself did no better at full size than with "
            f"{amount('patients', max(plateau, sizes[0]))} patients, so it too could stop sooner."
        )


def _stopped_short(view: View, name: str) -> Iterator[str]:
    if (share := view.summary[name]["stopped_short"]) > 0:
        percent = f"{share:.0%}" if share >= 0.01 else "under 1%"
        yield (
            f"It stopped short of the {view.study['patients']:,} patients planned in {percent} of its "
            "trials; the figures count those actually enrolled."
        )


def _of_single_arms(view: View) -> Iterator[Finding]:
    arms = [row for row in view.single_arms if not np.isnan(row["net_value"])]
    if not arms:
        return
    sign = 1 if view.better == "higher" else -1
    best = max(arms, key=lambda row: sign * row["net_value"])
    values = listing([f"{wording.quality(view, row['net_value'])} on “{row['arm']}”" for row in arms])
    headline = f"With one arm for all patients, the value is {values}."
    count = len(view.curves[view.reference])
    margin = (
        stdtrit(count - 1, 0.975) * best["net_value_difference_se"] if count >= FEWEST_REPLICATES else np.nan
    )
    gain = span_of(-best["net_value_difference"], margin, best["net_value_difference_sampling_se"])
    if np.isnan(gain.low):
        yield Finding(None, headline)
        return
    rule, single = "reference's rule", f"giving all patients “{best['arm']}”"
    if gain.low <= 0 <= gain.high:
        verdict = f"No difference was detected between the {rule} and {single}"
    else:
        verdict = f"The {rule} does {'better' if sign * gain.estimate > 0 else 'worse'} than {single}"
    yield Finding(None, headline, [f"{verdict} ({wording.difference(gain)})."])
