"""The table of the designs that `simtrial design` weighed."""

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.choice import DesignChoice
from simtrial.planning.confirming import ConfirmedDesign
from simtrial.report import scale
from simtrial.report.comparison import BRACKETS, effort_cell, effort_heading, filled_table
from simtrial.results.grid_words import variant_in_words
from simtrial.results.text import TextTable

_HEADINGS = {"chance": "regret low enough", "power": "power ({})", "on_time": "ends in time"}
_FAULTS = {"chance": "too much regret", "power": "too little power", "on_time": "too slow"}
_EFFORTS = {"screened": ("screened", 1), "months": ("days", DAYS_A_MONTH), "cost": ("cost", 1)}


def designs_table(choice: DesignChoice[ConfirmedDesign]) -> TextTable:
    """A row for each design, in order of merit, with its chance of meeting each goal that was set."""

    def merit(design: ConfirmedDesign) -> tuple[bool, bool, float]:
        return design is not choice.nearest, bool(design.missed), design.figures[choice.objective]

    assumed = len(choice.nearest.by_assumption)
    worst = f" Each figure is the worst under the {assumed} assumptions." * (assumed > 1)
    title = f"A percentage is the share of fresh trials that met the goal. {BRACKETS}{worst}"
    return filled_table(title, [_cells(each, choice) for each in sorted(choice.designs, key=merit)])


def _cells(design: ConfirmedDesign, choice: DesignChoice[ConfirmedDesign]) -> dict[str, str]:
    candidate, demands = design.search.candidate, design.search.demands
    row = design.figures | {"replicates": len(design.trials) // len(design.by_assumption)}
    standing = (
        "recommended" if design is choice.best else "tied" if design in choice.tied else "meets the goals"
    )
    cells = {
        "design": candidate.policy,
        "with": variant_in_words(candidate.choices),
        "verdict": ", ".join(_FAULTS[name] for name in design.missed) or standing,
        "patients": f"{design.patients:,}",
    }
    for effort, (name, unit) in _EFFORTS.items():
        interval = scale.mean_of(row, name, unit)
        heading = effort_heading(effort, candidate.first.study.units.currency or "")
        cells[heading] = effort_cell(effort, interval) if row[name] else ""
    return cells | {_HEADINGS[name].format(demands.claim): scale.share(row, name) for name in demands.chances}
