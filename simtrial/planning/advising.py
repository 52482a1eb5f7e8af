"""A choice of design in words: what to run, and how sure that is."""

import re
from collections.abc import Iterator

from simtrial.contracts import Remit
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.cells import RARE, closures
from simtrial.planning.changes import changes, cures, doubt_about
from simtrial.planning.choosing import Choice, size_limits
from simtrial.planning.confirming import Confirmed
from simtrial.planning.goals import POWER_CAVEAT, Demands
from simtrial.planning.phrases import LEAST, cause_and_cure, deed, figure_of, takes, title
from simtrial.results.advice import Advice, Option
from simtrial.results.wording import counted, listing, number

MOST_NAMED = 3
FEWEST_MISSES = 5
# A plot's labels have room only for the last part of each key.
_DECORATION = re.compile(r'[\w.-]+\.(?=[\w-]+=)|[{}"]')
_GOALS = {"chance": "the goal for regret", "power": "the goal for power", "on_time": "the deadline"}


def advice_on(choice: Choice) -> Advice:
    best, demands = choice.best, choice.designs[0].search.demands
    options = [_option(design, is_advised=design is best) for design in choice.designs]
    if best is None:
        near = nearest(choice)
        reasons = [f"The nearest is {title(near)}, with {takes(near)}.", *_evidence(near)]
        return Advice(_refusal(near), reasons, list(cures(near)), _job(demands), options)
    reasons = [*_on_regret(best), *_standing(choice, best), *_evidence(best), *_on_power(choice, best)]
    # Cost weighs every effort. Any other aim ignores some, which the headline must admit.
    figure = choice.objective.figure
    lead = f"For {LEAST[figure]}, run" if choice.rivals and figure != "cost" else "Run"
    headline = f"{lead} {title(best)}: {takes(best)}."
    return Advice(headline, reasons, changes(choice, best), _job(demands), options)


def nearest(choice: Choice) -> Confirmed:
    """The best design, or else the one that falls least short."""

    def shortfall(design: Confirmed) -> tuple[float, float]:
        goals = design.search.demands.chances
        learning = sum(
            max(goals[name] - design.figures[name], 1e-9) for name in design.missed if name != "on_time"
        )
        return learning, design.figures["days"]

    return choice.best or min(choice.designs, key=shortfall)


def _job(demands: Demands) -> str:
    return listing(
        [f"{deed(name, demands)} in {goal * 100:g}% of trials" for name, goal in demands.chances.items()]
    )


def _option(design: Confirmed, *, is_advised: bool) -> Option:
    return Option(
        policy=design.search.candidate.policy,
        variant=_DECORATION.sub("", design.search.candidate.choices),
        patients=design.patients,
        screened=design.figures["screened"],
        months=design.figures["days"] / DAYS_A_MONTH,
        cost=design.figures["cost"],
        is_enough=set(design.missed) <= {"on_time"},
        is_advised=is_advised,
        is_late="on_time" in design.missed,
    )


def _on_regret(design: Confirmed) -> Iterator[str]:
    """What the goal for regret comes to. It may be so loose that it asks for no personalizing."""
    demands = design.search.demands
    if demands.epsilon is None:
        return
    by_assumption = design.trials.groupby("variant")
    right = by_assumption["right_arm"].agg(["mean", "sem"]).sort_values("mean").iloc[0]
    yield (
        "Regret is what a future patient loses on average, in the outcome's units, by getting the learned "
        f"rule's arm and not their best. This design's rule gives {100 * right['mean']:.1f} ± "
        f"{right['sem']:.1%} of them their best arm."
    )
    regret = by_assumption["regret_single_arm"].quantile(1 - demands.alpha).max()
    if regret <= demands.epsilon:
        yield (
            f"Giving everyone the best single arm already keeps regret within {number(regret)}. So this goal "
            "asks only which arm that is, and not who benefits. To ask for that, set a lower epsilon."
        )


def _standing(choice: Choice, best: Confirmed) -> Iterator[str]:
    figure, rivals = choice.objective.figure, choice.rivals
    if _is_conventional(best):
        looks = ", with interim looks" * int(best.trials["looks"].max() > 1)
        yield f"This is a conventional trial{looks}: it offers a place to every eligible patient."
    if choice.tied:
        names = [f"{title(each)}, with {figure_of(each, figure)}" for each in choice.tied[:MOST_NAMED]]
        names += [f"{len(choice.tied) - MOST_NAMED} more"] * (len(choice.tied) > MOST_NAMED)
        yield (
            f"It cannot be told apart from {'; or '.join(names)}. The difference is "
            "within the search's Monte Carlo error. Choose on other grounds, or use more replicates."
        )
    elif rivals:
        yield (
            f"Of the {len(rivals) + 1} designs that meet the goals it has {LEAST[figure]}, by more than "
            f"Monte Carlo error. The next is {title(rivals[0])}, with {figure_of(rivals[0], figure)}."
        )
    elif len(choice.designs) > 1:
        yield f"It is the only one of the {len(choice.designs)} designs that meets the goals."


def _is_conventional(design: Confirmed) -> bool:
    candidate = design.search.candidate
    remit = candidate.monitor.remit(candidate.first.setting) if candidate.monitor else Remit()
    adapts = candidate.traits.adaptive or remit.allocates or remit.subgroups
    return not (adapts or design.trials["turned_away"].any())


def _evidence(design: Confirmed) -> Iterator[str]:
    demands, assumed = design.search.demands, len(design.by_assumption)
    count = len(design.trials) // assumed
    shares = [
        f"its chance to {deed(name, demands)} was {_share(design, name)}, against a goal of {goal * 100:g}%"
        for name, goal in demands.chances.items()
    ]
    worst = f" Each figure is the worst under the {assumed} assumptions." * (assumed > 1)
    yield (
        f"It was checked on {counted(count, 'fresh simulated trial')}, which played no part in finding its "
        f"size. There {listing(shares, '; and ')} (± one Monte Carlo error).{worst}"
    )
    lower, upper = size_limits(design.pooled).values()
    if not design.missed and lower and upper:
        yield (
            f"The least size that is enough lies between {lower:,} and {upper:,} (95% limits). The size "
            "advised errs on the safe side, and more replicates would narrow that margin."
        )
    if not design.missed and design.patients == design.search.smallest:
        yield "This is the smallest size that the study allows."
    if sizes := [f"{size:,}" for size in dict.fromkeys(design.failed_sizes) if size < design.patients]:
        yield f"It failed its confirmation with {listing(sizes)} patients, and was enlarged."
    elif design.failed_sizes:
        yield "It failed an earlier confirmation at this size, and no larger one was open to it."
    if demands.power and design.search.candidate.first.account:
        yield POWER_CAVEAT
    if not design.missed and count * (1 - max(demands.chances.values())) < FEWEST_MISSES:
        yield "So few trials cannot vouch for so high a chance. Use more replicates."
    for reason, share in closures(design.trials).items():
        yield f"{cause_and_cure(reason)[0]} closed {share:.0%} of these trials before they were full."
    if (share := design.trials["missed_look"].mean()) >= RARE:
        yield f"{share:.0%} of these trials could not reach a planned look, and were analysed as they stood."


def _on_power(choice: Choice, best: Confirmed) -> Iterator[str]:
    """What a goal for power rewards, besides a good design."""
    if best.search.demands.power is None:
        return
    candidate, setting = best.search.candidate, best.search.candidate.first.setting
    control_won = best.trials.get(f"rejected:{setting.arms[0]}")
    if control_won is not None and (share := control_won.eq(True).mean()) >= RARE:
        yield (
            f"In {share:.0%} of these trials the winner was the control, “{setting.arms[0]}”. That counts "
            "toward the power, although it shows no benefit of a treatment."
        )
    if candidate.monitor:
        yield "The goals set no limit on false positives. Run this design with no effect to see its rate."
    has_plain_rival = not all(each.search.candidate.traits.adaptive for each in choice.designs)
    if candidate.traits.adaptive and has_plain_rival and not setting.outcome.censors:
        yield (
            "Its test adjusts for the covariates, and that of a design which enrolls everyone does not. "
            "So its lead may be due to the analysis and not to the design."
        )


def _share(design: Confirmed, goal: str) -> str:
    share, error = design.figures[goal], design.figures[f"{goal}_se"]
    return f"{share * 100:.1f} ± {error:.1%}" if error else f"{share:.0%}"


def _refusal(near: Confirmed) -> str:
    verdict = f"No design {'was shown to meet' if doubt_about(near) else 'meets'} the goals."
    if near.missed == ["on_time"]:
        return f"{verdict} In the way is the deadline: a large enough trial ends too late."
    goals = [_GOALS[name] for name in near.missed]
    return f"{verdict} In the way {'is' if len(goals) == 1 else 'are'} {listing(goals)}."
