"""Explains regret and value, and sets a rule beside giving everyone the same arm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from simtrial.planning.matching import FEWEST_REPLICATES
from simtrial.planning.variant import VariantResults
from simtrial.results.measure import Regret, Row, RuleMeasure
from simtrial.results.monte_carlo import Z_95, ConfidenceInterval, confidence_interval
from simtrial.results.wording import difference


class Glossary(NamedTuple):
    """How the report explains a measure of rules."""

    source: str
    definition: str
    more_evidence: str
    """What would narrow the measure's intervals."""
    on_intervals: str
    on_tables: str
    on_bands: str
    on_boundaries: str = ""


def glossary(measure: RuleMeasure) -> Glossary:
    if isinstance(measure, Regret):
        return Glossary(
            source="population",
            definition="is the outcome that a future patient loses, on average, by getting the rule's arm "
            "and not their best one: lower is better, and 0 is perfect.",
            more_evidence="More replicates",
            on_intervals="Ranges in brackets are 95% intervals. They allow for chance in the simulation, "
            "not for errors in its assumptions, and one real trial will vary more.",
            on_tables="The weighted effect corrects for each patient's chance of enrollment; the unweighted "
            "one describes only those enrolled.",
            on_bands=" for each policy alone; paired differences can be clear where bands overlap",
        )
    net = ", and made worse by the cost, δ, of the arms that the rule gives" * measure.variant["has_delta"]
    return Glossary(
        source="replay of",
        definition="is the mean outcome if everyone got the rule's arm, estimated on patients of the real "
        f"trial{net}. Here {measure.better} is better.",
        more_evidence="More data",
        on_intervals="Intervals for value and for a match allow both for chance in the replay and for the "
        "real trial's finite size. A replay's months follow the study's arrival rates, not the real trial's "
        "calendar.",
        on_tables="The augmented value adjusts for covariates.",
        on_bands=", and leave out the error due to the trial's finite sample",
        on_boundaries=" In a replay the true boundary is unknown.",
    )


def sentences(view: VariantResults, name: str, subject: str) -> Iterator[str]:
    """Says what a policy's full-size rule, here called `subject`, gains over one arm for all."""
    yield from of_rule(view.summary[name], subject)
    yield from against_single_arm(view)


def of_rule(row: Row, subject: str) -> Iterator[str]:
    """Says how many patients a rule gives their best arm, where the truth is known."""
    if not np.isnan(row.get("right_arm", np.nan)):
        right = _percents(mean_of(row, "right_arm"))
        yield f"{subject} gives {right} of future patients their best arm{_captured(row)}."


def share(row: Row, name: str) -> str:
    """The share of trials in which something happens. Wilson's interval holds up near none and all."""
    count, estimate = row["replicates"], row[name]
    spread = Z_95**2 / count
    middle = (estimate + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * (estimate * (1 - estimate) + spread / 4)) / (1 + spread)
    return _percents(ConfidenceInterval(estimate, middle - margin, middle + margin))


def _percents(interval: ConfidenceInterval) -> str:
    estimate, low, high = map(_percent, interval[:3])
    return estimate if np.isnan(interval.low) or low == high else f"{estimate} ({low} to {high})"


def _percent(share: float) -> str:
    share = round(float(np.clip(share, 0, 1)), 9) + 0.0
    return f"{share:.{1 if 0 < share < 0.1 or 0.99 < share < 1 else 0}%}"


def mean_share(row: Row, name: str) -> str:
    return "" if np.isnan(row.get(name, np.nan)) else _percents(mean_of(row, name))


def value_of(row: Row, name: str, count: int) -> ConfidenceInterval:
    """A single arm's figure in a replay of `count` replicates, with both of its errors."""
    margin = stdtrit(count - 1, 0.975) * row[f"{name}_se"] if count >= FEWEST_REPLICATES else np.nan
    return confidence_interval(row[name], margin, row[f"{name}_sampling_se"])


def mean_of(row: Row, name: str, unit: float = 1) -> ConfidenceInterval:
    count = row["replicates"]
    margin = stdtrit(count - 1, 0.975) * row[f"{name}_se"] if count >= FEWEST_REPLICATES else np.nan
    return confidence_interval(row[name] / unit, margin / unit, 0)


def _captured(row: Row) -> str:
    captured = mean_of(row, "captured")
    if np.isnan(captured.estimate):
        return ". One arm is best for everyone, so personalizing has nothing to gain"
    if captured.high < 0:
        return ", and does worse than giving everyone the best single arm"
    if not captured.low > 0:
        return ", and is not shown to do better than giving everyone the best single arm"
    return f", and captures {_percents(captured)} of all that personalizing could gain over one arm for all"


def against_single_arm(view: VariantResults) -> Iterator[str]:
    """In a replay, the reference's rule against the best single arm."""
    arms = [row for row in view.single_arms if not np.isnan(row["net_value"])]
    count = len(view.curves[view.reference].replicates)
    if not arms or count < FEWEST_REPLICATES:
        return
    sign = 1 if view.measure.better == "higher" else -1
    best = max(arms, key=lambda row: sign * row["net_value"])
    loss = value_of(best, "net_value_difference", count)
    gain = ConfidenceInterval(-loss.estimate, -loss.high, -loss.low)
    rule, single = f"rule of “{view.reference}”", f"giving all patients “{best['arm']}”"
    if np.isnan(gain.low):
        yield (
            f"The {rule} cannot be told from {single}: the finite-sample error of their difference is "
            "unknown, as when the two agree on every held-out patient."
        )
    elif gain.low <= 0 <= gain.high:
        yield f"No difference was detected between the {rule} and {single} ({difference(gain)})."
    else:
        verdict = "better" if sign * gain.estimate > 0 else "worse"
        yield f"The {rule} does {verdict} than {single} ({difference(gain)})."
