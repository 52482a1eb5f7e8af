"""A run's designs side by side: every figure for one variant, or the main ones over any number."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.choice import Criterion
from simtrial.planning.from_run import choose_from_run
from simtrial.planning.matching import FEWEST_REPLICATES, PairedComparison, Superiority, full_size_efforts
from simtrial.planning.variant import VariantResults
from simtrial.report import scale
from simtrial.results.claims import ANY, WHO_BENEFITS, Claim, label_of, own_eligibility
from simtrial.results.grid_words import key_in_words
from simtrial.results.looks import monitor_of, shows_power
from simtrial.results.measure import Row
from simtrial.results.monte_carlo import ConfidenceInterval, confidence_interval, mean_and_margin
from simtrial.results.text import TextTable
from simtrial.results.wording import amount, amount_within, number

CHOSEN = "* "
MOST_SIDE_BY_SIDE = 5
BRACKETS = "Brackets hold 95% intervals."
_VERDICTS = {
    Superiority.BETTER: "better",
    Superiority.NO_DIFFERENCE: "no clear difference",
    Superiority.WORSE: "worse",
    Superiority.TOO_FEW_REPLICATES: "too few replicates to say",
    Superiority.NOBODY_ENROLLED: "not judged: one of the two enrolled nobody",
    Superiority.UNSCORED: "not judged: some folds could not be scored",
    Superiority.NO_SAMPLING_ERROR: "unknown without the finite-sample error",
}
_DESIGN, _FULL_SIZE, _RULE = "The design", "The trial at full size", "The rule that it learns"
_CLAIMS, _CONFIRMED = "Share of trials that show that", "With the confirmatory trial"

_Figure = tuple[str, str, str]
"""A group of rows, a row's heading, and one design's cell."""


def side_by_side(view: VariantResults, chosen: str | None = None) -> list[TextTable]:
    """A column for each design, and in a replay for each single arm. Many columns make several tables."""
    columns = {CHOSEN * (name == chosen) + name: [*_figures(view, name)] for name in view.policies}
    columns |= {
        row["policy"]: [*_single_arm(view, row)] for row in view.single_arms if not np.isnan(row["net_value"])
    }
    names = list(columns)
    width = -(-len(names) // -(-len(names) // MOST_SIDE_BY_SIDE))
    title = BRACKETS + f" {CHOSEN}is the choice." * bool(chosen)
    return [
        _transposed(title, {name: columns[name] for name in names[start : start + width]})
        for start in range(0, len(names), width)
    ]


def _transposed(title: str, columns: dict[str, list[_Figure]]) -> TextTable:
    groups: dict[str, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for name, figures in columns.items():
        for group, heading, cell in figures:
            groups[group][heading][name] = cell
    rows = []
    for group, own in groups.items():
        lines = [[heading, *(cells.get(name, "") for name in columns)] for heading, cells in own.items()]
        if lines := [line for line in lines if any(line[1:])]:
            rows += [[group], *lines]
    return TextTable(title, ["", *columns], rows)


def _figures(view: VariantResults, name: str) -> Iterator[_Figure]:
    row, policy, measure = view.summary[name], view.study["policies"][name], view.measure
    yield _DESIGN, "policy", _kind(policy)
    yield _DESIGN, "only patients with", own_eligibility(view.variant, name) or ""
    yield _DESIGN, "estimator", _kind(policy["estimator"]) * measure.has_rule
    yield _DESIGN, "monitor", _kind(monitor) if (monitor := monitor_of(view.variant, name)) else ""
    for heading, cell in _efforts(view, full_size_efforts(view.curves[name].figures)).items():
        yield _FULL_SIZE, heading, cell
    for column, heading in (("stopped_early", "stops early"), ("stopped_short", "closes before it is full")):
        yield _FULL_SIZE, heading, scale.share(row, column) if row.get(column, 0) > 0 else ""
    if measure.has_rule:
        yield from _on_rule(view, name)
    if shows_power(view.variant):
        meanings = {Claim.of(view.variant, each).meaning for each in view.policies}
        yield _CLAIMS, meanings.pop() if len(meanings) == 1 else "its own test succeeds", _power(view, name)
    for claim, meaning in WHO_BENEFITS.items() if measure.effect_arms else ():
        yield _CLAIMS, meaning, _share(row, f"{claim}_claimed")
    if not np.isnan(row.get("power", np.nan)):
        yield _CONFIRMED, "the rule is confirmed", scale.share(row, "power")
    if not np.isnan(row.get("total_days", np.nan)):
        months = scale.mean_of(row, "total_days", DAYS_A_MONTH)
        totals = {"months": months, "cost": scale.mean_of(row, "total_cost")}
        yield from ((_CONFIRMED, heading, cell) for heading, cell in _efforts(view, totals).items())


def _on_rule(view: VariantResults, name: str) -> Iterator[_Figure]:
    row, comparison, is_rival = view.summary[name], view.comparison(name), name != view.reference
    yield _RULE, _quality_heading(view), _quality(view, name)
    against = comparison if is_rival else None
    difference = against.difference if against else ConfidenceInterval(np.nan)
    yield _RULE, _difference_heading(view), _difference(difference, len(against.own) if against else 0)
    yield _RULE, "against the reference", _verdict(against) if against else ""
    yield _RULE, "patients given their best arm", scale.mean_share(row, "right_arm")
    rivals = [view.comparison(each) for each in view.policies if each != view.reference]
    if any(each and each.has_match for each in rivals):
        group = f"To learn as good a rule as “{view.reference}” does at full size"
        if not is_rival:
            cells = _efforts(view, full_size_efforts(view.curves[name].figures))
        else:
            is_matched = against and against.is_judged and not monitor_of(view.variant, name)
            cells = _to_match(view, against) if against and is_matched else {}
        yield from ((group, heading, cell) for heading, cell in cells.items())


def _single_arm(view: VariantResults, row: Row) -> Iterator[_Figure]:
    count = len(view.curves[view.reference].replicates)
    value, difference = (scale.value_of(row, name, count) for name in ("net_value", "net_value_difference"))
    yield _RULE, _quality_heading(view), _within(value, [*map(view.measure.text, value[:3])])
    yield _RULE, _difference_heading(view), _difference(difference, count)


def overview(views: Sequence[VariantResults], most_rows: float = np.inf) -> TextTable:
    """A row for each variant and design. Of more than `most_rows`, only each variant's choice is kept."""
    is_long = len(views) > 1 and sum(len(view.policies) for view in views) > most_rows
    rows, bases = [], []
    for view in views:
        choice = choose_from_run(view) if view.reference in view.policies else None
        chosen = choice.best.name if choice and choice.best else None
        is_matched = bool(choice and choice.criterion is Criterion.MATCHED_RULE)
        for name in [chosen] if is_long and chosen else view.policies:
            row = {key_in_words(key): str(value) for key, value in view.variant["grid"].items()}
            row["design"] = CHOSEN * (name == chosen) + label_of(view.variant, name)
            row[_quality_heading(view)] = _quality(view, name) if view.measure.has_rule else ""
            row["power"] = _power(view, name) if shows_power(view.variant) else ""
            comparison = view.comparison(name) if is_matched and name != view.reference else None
            if comparison and comparison.is_judged:
                row |= _to_match(view, comparison)
            else:
                row |= _efforts(view, full_size_efforts(view.curves[name].figures))
            rows.append(row)
            bases.append(is_matched)
    title = "Each design at full size."
    if any(bases):
        title = (
            "Patients, screenings, months and cost are what it takes to learn as good a rule as the "
            "reference does at full size. The other figures are at full size."
        )
        if not all(bases):
            for row, is_matched in zip(rows, bases, strict=True):
                row["counted at"] = "the match" if is_matched else "full size"
    marks = f" {CHOSEN}is the choice." * any(row["design"].startswith(CHOSEN) for row in rows)
    return filled_table(f"{title} {BRACKETS}{marks}", rows)


def filled_table(title: str, rows: Sequence[dict[str, str]]) -> TextTable:
    """The table of these cells, without its empty columns."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    headings = [key for key in headings if any(row.get(key) for row in rows)]
    return TextTable(title, headings, [[row.get(key, "") for key in headings] for row in rows])


def effort_heading(effort: str, currency: str) -> str:
    return {"screened": "screenings", "cost": f"cost ({currency})" if currency else "cost"}.get(
        effort, effort
    )


def effort_cell(effort: str, interval: ConfidenceInterval) -> str:
    return amount_within(effort, interval._replace(low=np.maximum(interval.low, 0))).replace(" million", "M")


def _efforts(view: VariantResults, spans: dict[str, ConfidenceInterval]) -> dict[str, str]:
    return {
        effort_heading(effort, view.measure.currency): effort_cell(effort, spans[effort])
        for effort in view.efforts
        if effort in spans
    }


def _to_match(view: VariantResults, comparison: PairedComparison) -> dict[str, str]:
    cells = _efforts(view, comparison.needs)
    if comparison.match[0] == -np.inf and " (" not in cells["patients"]:
        cells["patients"] = f"{amount('patients', comparison.needs['patients'].estimate)} or fewer"
    return cells


def _kind(part: dict[str, str]) -> str:
    """A plug-in's folder is no business of the page's readers."""
    return part["kind"].replace("\\", "/").rpartition("/")[2]


def _quality_heading(view: VariantResults) -> str:
    measure = view.measure
    return measure.heading(measure.name, *[f"{measure.better} is better"] * (measure.least < 0))


def _difference_heading(view: VariantResults) -> str:
    return view.measure.heading(f"difference from “{view.reference}”")


def _quality(view: VariantResults, name: str) -> str:
    figures, measure = view.curves[name].figures[:, -1, -1], view.measure
    mean, margin = map(float, mean_and_margin(figures))
    if np.isnan(mean):
        return "not scored"
    margin = margin if len(figures) >= FEWEST_REPLICATES else np.nan
    found = confidence_interval(mean, margin, measure.sampling_error(view.summary[name], measure.column))
    return _within(found, [measure.text(max(end, measure.least)) for end in found[:3]])


def _difference(interval: ConfidenceInterval, replicates: int) -> str:
    if np.isnan(interval.estimate):
        return ""
    interval = interval if replicates >= FEWEST_REPLICATES else ConfidenceInterval(interval.estimate)
    # Two fits of one model may differ by their rounding.
    return _within(interval, [number(round(end, 12), signed=True, digits=2) for end in interval[:3]])


def _within(interval: ConfidenceInterval, texts: Sequence[str]) -> str:
    estimate, low, high = texts
    return estimate if np.isnan(interval.low) or low == high else f"{estimate} ({low} to {high})"


def _verdict(comparison: PairedComparison) -> str:
    if comparison.verdict is Superiority.NO_DIFFERENCE and comparison.is_tied:
        return "the same in every replicate"
    return _VERDICTS[comparison.verdict]


def _power(view: VariantResults, name: str) -> str:
    return _share(view.summary[name], f"{ANY}_claimed")


def _share(row: Row, name: str) -> str:
    return "" if np.isnan(row.get(name, np.nan)) else scale.share(row, name)
