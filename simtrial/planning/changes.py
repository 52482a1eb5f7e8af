"""What would change the answer: for a design that was chosen, and where none would do."""

from collections.abc import Iterator

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.cells import closures
from simtrial.planning.choosing import OBJECTIVES, Choice
from simtrial.planning.confirming import Confirmed
from simtrial.planning.phrases import LEAST, cause_and_cure, deed, takes, title
from simtrial.results.wording import amount, listing, number

WORTH_SAYING = 0.05


def changes(choice: Choice, best: Confirmed) -> list[str]:
    return [*_assumptions(best), *_other_aims(choice, best), *_price(choice, best), *_barred(choice, best)]


def doubt_about(design: Confirmed) -> str | None:
    """Why a design that missed a goal may yet do."""
    demands, figures, pooled = design.search.demands, design.figures, design.pooled
    if not design.short_of:
        return "The search's own trials fell short, and outweigh these."
    if all(demands.chances[name] - figures[name] < 2 * figures[f"{name}_se"] for name in design.missed):
        return "It falls short by less than twice its Monte Carlo error."
    if design.missed == ["on_time"] and pooled.longest(pooled.size(0.025)) <= (demands.within or 0):
        return "A smaller trial would end in time, and may be enough."
    return None


def cures(design: Confirmed) -> Iterator[str]:
    demands, figures = design.search.demands, design.figures
    if doubt := doubt_about(design):
        yield f"{doubt} More replicates would settle that."
    if design.needs_more:
        yield _more_room(design)
    worst = design.trials.groupby("variant")[["regret", "days"]].quantile(1 - demands.alpha).max()
    eased = {
        "chance": f"A looser goal for regret: it keeps regret within {number(worst['regret'])}.",
        "power": f"A lower goal for power: it has {figures['power'] or 0:.0%}.",
        "on_time": f"A deadline of {amount('months', worst['days'] / DAYS_A_MONTH)} months, or more sites.",
    }
    yield from (eased[name] for name in design.short_of)
    yield from _assumptions(design)


def _more_room(design: Confirmed) -> str:
    monitor, obstacles = design.search.candidate.monitor, design.trials["effect_note"]
    if "power" in design.missed and not monitor and not design.figures["power"] and obstacles.notna().all():
        return f"Another policy. This one allows no test, since {obstacles.iloc[0]}."
    if "power" in design.missed and monitor and design.trials.filter(like="rejected:").isna().all(axis=None):
        return "Another monitor. This one tests no hypothesis."
    if reasons := closures(design.trials):
        return " ".join(cause_and_cure(reason)[1] for reason in reasons)
    if monitor and not monitor.looks.shares:
        return "Later looks, or looks at “shares”, which grow with the trial."
    return f"A higher “patients” than {design.patients:,}."


def _assumptions(design: Confirmed) -> Iterator[str]:
    goals, figures = design.search.demands.chances, design.figures
    helped = [name for name in goals if name != "on_time"]
    tightest = min(design.missed or helped, key=lambda name: figures[name] - goals[name])
    easiest = max(design.by_assumption, key=lambda name: design.by_assumption[name][tightest])
    highest = design.by_assumption[easiest][tightest]
    if highest > figures[tightest] + 2 * figures[f"{tightest}_se"]:
        yield (
            f"Ruling out the assumption {design.worst_for(tightest)}, which is the hardest. Under {easiest}, "
            f"the chance to {deed(tightest, design.search.demands)} is {highest:.0%}."
        )


def _other_aims(choice: Choice, best: Confirmed) -> Iterator[str]:
    aims: dict[Confirmed, list[str]] = {}
    is_fixed = all(each.figures["enrolled"] == each.patients for each in choice.designs if not each.missed)
    for figure in OBJECTIVES:
        other = min([best, *choice.rivals], key=lambda each: each.figures[figure])
        is_better = other.figures[figure] < (1 - WORTH_SAYING) * best.figures[figure]
        if is_better and not (is_fixed and figure == "enrolled"):
            aims.setdefault(other, []).append(LEAST[figure])
    for other, own in aims.items():
        yield f"Wanting {listing(own, ' or ')}: {title(other)} takes {takes(other)}."


def _price(choice: Choice, best: Confirmed) -> Iterator[str]:
    """The nearest price of a screening at which another design would cost as little."""
    prices = {
        plan.study.costs.screening for each in choice.designs for plan in each.search.candidate.plans.values()
    }
    if choice.objective.figure != "cost" or len(prices) > 1:
        return
    (price,), shifts = prices, {}
    for other in choice.rivals:
        saved = best.figures["screened"] - other.figures["screened"]
        if other not in choice.tied and abs(saved) > best.figures["screened"] / 4:
            shifts[other] = (other.figures["cost"] - best.figures["cost"]) / saved
    if possible := [other for other, shift in shifts.items() if price + shift > 0]:
        other = min(possible, key=lambda each: abs(shifts[each]))
        yield (
            f"A screening that costs {'more' if shifts[other] > 0 else 'less'} than about "
            f"{number(float(f'{price + shifts[other]:.2g}'))}, in place of {number(price)}: "
            f"{title(other)} would then be the cheaper."
        )


def _barred(choice: Choice, best: Confirmed) -> Iterator[str]:
    late = [each for each in choice.designs if each.missed == ["on_time"]]
    other = min(late, key=choice.objective.rank, default=best)
    if choice.objective.rank(other)[0] < (1 - WORTH_SAYING) * choice.objective.rank(best)[0]:
        yield f"A later deadline: {title(other)} takes {takes(other)}."
