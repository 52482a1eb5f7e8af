"""The answer over a whole grid: a count of verdicts for each policy, and a row for each variant."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from simtrial.planning.matching import PairedComparison, Superiority, full_size_efforts
from simtrial.plots.view import View
from simtrial.report.advising.choice import advised, variant_advice
from simtrial.report.answer import PolicyFinding
from simtrial.results.comparison import TextTable
from simtrial.results.wording import amount_within, counted, listing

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


def overview(views: Sequence[View]) -> tuple[list[PolicyFinding], TextTable]:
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
    headings = ["policy", qualities, "its rule", "counted at", *efforts]
    return [_finding(*pair, each) for pair, each in by_pair.items()], TextTable(_TITLE, headings, rows)


def _effort_cells(comparison: PairedComparison, efforts: list[str]) -> list[str]:
    if comparison.has_match:
        where, spans = "first checkpoint" if comparison.match[0] == -np.inf else "match", comparison.needs
    else:
        where, spans = "full size", full_size_efforts(comparison.own)
    cells = [amount_within(name, spans[name]) for name in efforts]
    return [where, *(cell.replace(" million", "M") for cell in cells)]


def _finding(name: str, reference: str, comparisons: list[PairedComparison]) -> PolicyFinding:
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
