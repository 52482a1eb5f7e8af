"""What `simtrial size` found, as the terminal's table and as the report's answer."""

from collections.abc import Sequence

from simtrial.planning.goals import Goal, Row
from simtrial.results.advice import Advice
from simtrial.results.comparison import Table
from simtrial.results.text import table_of_rows
from simtrial.results.wording import listing

_NOUNS = {"patients": "patients", "screened": "screenings", "months": "months"}
_CASES = {"variant": "with {}", "target": "for a regret within {:g}", "gamma": "if γ is {:g}"}


def size_table(rows: Sequence[Row], goal: Goal) -> Table:
    hidden = ["note"] if _varies(rows, "variant") else ["note", "variant"]
    hidden += [] if goal.targets else ["epsilon", "target", "probability"]
    return table_of_rows("", [_cells(row, hidden) for row in rows])


def advice_on_sizes(rows: Sequence[Row], goal: Goal, notes: Sequence[str]) -> Advice:
    target = f"{goal.targets[0].regret:g}" if len(goal.targets) == 1 else "its target"
    chances = {f"keep regret within {target}": goal.targets and 1 - goal.alpha, "show an effect": goal.power}
    job = listing([f"{deed} in {chance * 100:g}% of trials" for deed, chance in chances.items() if chance])
    if sizes := sorted(row["patients"] for row in rows if row["patients"]):
        span = " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes[0], sizes[-1])))
        where = ", where a size was found" * (len(sizes) < len(rows))
        headline = f"To {job}, a trial needs about {span} patients{where}."
    else:
        headline = f"No size was found that is enough to {job}."
    cases = [name for name in _CASES if _varies(rows, name)]
    margin = ["These are the least sizes, with no margin for safety."] * bool(sizes)
    return Advice(headline, [*(_sentence(row, cases) for row in rows), *margin, *notes])


def _varies(rows: Sequence[Row], name: str) -> bool:
    return len({row.get(name) for row in rows}) > 1


def _sentence(row: Row, cases: list[str]) -> str:
    subject = " ".join([f"“{row['policy']}”", *(_CASES[name].format(row[name]) for name in cases)])
    needs = [_within_limits(row, name, f" {noun}") for name, noun in _NOUNS.items() if row.get(name)]
    return f"{subject}: {listing(needs) or 'no size was found'}."


def _cells(row: Row, hidden: list[str]) -> Row:
    """A figure's limits share its cell."""
    cells = {}
    for name, figure in row.items():
        if f"{name}_lower" in row:
            cells[f"{name} (95% limits)"] = _within_limits(row, name)
        elif name not in hidden and not name.endswith(("_lower", "_upper", "_se")):
            cells[name] = round(figure, 2) if name in ("probability", "power") else figure
    return cells


def _within_limits(row: Row, name: str, unit: str = "") -> str:
    figures = (row.get(name + part) for part in ("", "_lower", "_upper"))
    text, low, high = ("" if each is None else f"{each:,.{int(name == 'months')}f}" for each in figures)
    limits = f"{low} to {high}" if low and high else f"at least {low}" if low else high and f"at most {high}"
    return f"{text or 'none'}{unit} ({limits})" if limits else text + unit
