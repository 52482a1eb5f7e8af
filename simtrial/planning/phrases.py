"""How the advice names a design, a goal and a figure."""

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.confirming import Confirmed
from simtrial.planning.goals import Demands
from simtrial.results.wording import amount, listing

LEAST = {
    "cost": "the lowest cost",
    "patients": "the fewest patients",
    "enrolled": "the fewest patients on average",
    "days": "the shortest time",
}


def deed(goal: str, demands: Demands) -> str:
    if goal == "chance":
        return f"keep regret within {demands.epsilon:g}"
    months = amount("months", (demands.within or 0) / DAYS_A_MONTH).removesuffix(".0")
    return "show an effect" if goal == "power" else f"end within {months} month{'s' * (months != '1')}"


def title(design: Confirmed) -> str:
    candidate = design.search.candidate
    return f"“{candidate.policy}”" + (f" ({candidate.choices})" if candidate.choices else "")


def figure_of(design: Confirmed, name: str) -> str:
    figure = design.figures[name]
    if name == "days":
        return f"{amount('months', figure / DAYS_A_MONTH)} months"
    noun = "screenings" if name == "screened" else "patients"
    return f"a cost of {amount(name, figure)}" if name == "cost" else f"{amount(name, figure)} {noun}"


def takes(design: Confirmed) -> str:
    patients = figure_of(design, "patients")
    if design.figures["enrolled"] < 0.99 * design.patients:
        patients = f"up to {patients} ({amount('patients', design.figures['enrolled'])} on average)"
    others = [figure_of(design, name) for name in ("screened", "days", "cost") if design.figures[name]]
    return listing([patients, *others])


def cause_and_cure(stop_reason: str) -> tuple[str, str]:
    """Of a trial's closing before it is full."""
    return {
        "exhausted": ("The end of the arrivals", "Arrivals that go on for longer."),
        "policy": ("The policy or “max_turned_away”", "Another policy, or a higher “max_turned_away”."),
    }.get(stop_reason, (f"The limit “{stop_reason}”", f"A higher “{stop_reason}”."))
