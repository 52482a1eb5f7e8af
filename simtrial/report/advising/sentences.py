"""Words a `DesignChoice`: what to run, why, and what would change that. Nothing here chooses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.choice import Criterion, DesignChoice, WeighedDesign
from simtrial.planning.choosing import size_limits
from simtrial.planning.confirming import ConfirmedDesign
from simtrial.planning.from_run import MatchedDesign, PlannedDesign
from simtrial.planning.goals import Demands
from simtrial.planning.matching import FEWEST_REPLICATES
from simtrial.planning.search import RARE, closures
from simtrial.planning.variant import VariantResults
from simtrial.report import scale
from simtrial.report.advising.designs import designs_table
from simtrial.report.advising.power import aim, definitions, title
from simtrial.report.advising.sizes import word_remark
from simtrial.report.protocol.assumptions import unit_of
from simtrial.results.advice import Advice, Option
from simtrial.results.analyses import unlike_tests
from simtrial.results.claims import ANY, SUBGROUP_CLAIMS, compared_in, own_eligibility
from simtrial.results.grid_words import variant_in_words
from simtrial.results.looks import hypotheses_in, monitor_of
from simtrial.results.monte_carlo import ConfidenceInterval
from simtrial.results.wording import amount, amount_within, counted, listing, number

MOST_TIES_NAMED, MOST_RIVALS_NAMED = 3, 4
FEWEST_MISSES = 5
LEAST_EXCESS = 1.05
WIDEST_UNREMARKED = 1.5

_Parts = tuple[str, list[str], list[str], str]
"""An `Advice`'s headline, reasons, changes and job."""


class _Aside(str):
    """A sentence that only explains, or that the table repeats."""


def word_choice(choice: DesignChoice[Any]) -> Advice:
    advice = _worded(choice)
    asides = [each for each in (*advice.reasons, *advice.changes) if isinstance(each, _Aside)]
    reasons, changes = ([*map(str, each)] for each in (advice.reasons, advice.changes))
    return replace(advice, reasons=reasons, changes=changes, asides=[*map(str, asides)])


def _worded(choice: DesignChoice[Any]) -> Advice:
    view = choice.basis
    if isinstance(view, Demands):
        advice = Advice(*_by_goals(choice, view), choice.options, table=designs_table(choice))
        return replace(advice, question=f"Which design can {advice.job}, for {_LEAST[choice.objective]}?")
    if not choice.figures:
        return _without_a_choice(choice, view)
    word = _at_match if choice.criterion is Criterion.MATCHED_RULE else _as_planned
    headline, reasons, changes, job = word(choice, view)
    names = [each.name for each in choice.designs]
    if left_out := [f"“{name}”" for name in view.study["policies"] if name not in names]:
        changes.append(f"{listing(left_out)} could not be judged.")
    return Advice(headline, reasons, changes, job, choice.options, is_close=bool(choice.tied))


# A choice by the user's goals.

_LEAST = {
    "cost": "the lowest cost",
    "patients": "the fewest patients",
    "enrolled": "the fewest patients on average",
    "days": "the shortest time",
}
_GOALS = {"chance": "the goal for regret", "power": "the goal for power", "on_time": "the deadline"}
_DOUBTS = {
    "lucky_confirmation": "The search's own trials fell short, and outweigh these.",
    "near_miss": "It falls short by less than twice its Monte Carlo error.",
    "smaller_may_do": "A smaller trial would end in time, and may be enough.",
}


def _by_goals(choice: DesignChoice[ConfirmedDesign], demands: Demands) -> _Parts:
    design, goals = choice.nearest, demands.chances.items()
    job = listing(
        [f"{_describe_goal(name, choice.designs)} in {goal * 100:g}% of trials" for name, goal in goals]
    )
    remarks = [*_on_power(choice), *map(word_remark, choice.remarks)]
    if choice.unranked:
        reasons = [f"{_title(each)} meets the goals with {_needs(each)}." for each in choice.unranked]
        headline = "No design is singled out, since those that meet the goals answer different questions."
        return (
            headline,
            [*reasons, *remarks],
            ["Settling that question first, and taking it out of the grid."],
            job,
        )
    if choice.best is None:
        reasons = [f"The nearest is {_title(design)}, with {_needs(design)}.", *_evidence(design), *remarks]
        return _refusal(design), reasons, [*_remedies(design), *_assumptions(design)], job
    rivals = sum(not each.missed for each in choice.designs) - 1
    # Cost weighs every effort. Any other aim ignores some, which the headline must admit.
    lead = f"For {_LEAST[choice.objective]}, run" if rivals and choice.objective != "cost" else "Run"
    reasons = [*_on_regret(design), *_standing(choice), *_evidence(design), *remarks]
    changes = [*_assumptions(design), *_other_aims(choice)]
    candidate = design.search.candidate
    terms = f", with {variant_in_words(candidate.choices)}" * bool(candidate.choices)
    return f"{lead} {_named(design.sort, candidate.policy)}{terms}: {_needs(design)}.", reasons, changes, job


def _describe_goal(goal: str, designs: Sequence[ConfirmedDesign]) -> str:
    demands = designs[0].search.demands
    if goal == "chance":
        return f"keep regret within {demands.epsilon:g}{_unit_of(designs[0])}"
    if goal == "power":
        return aim([each.search.candidate for each in designs], demands.claim)
    months = amount("months", (demands.within or 0) / DAYS_A_MONTH).removesuffix(".0")
    return f"end within {months} month{'s' * (months != '1')}"


def _title(design: ConfirmedDesign) -> str:
    return title(design.search.candidate)


def _currency(design: ConfirmedDesign) -> str:
    return f" {design.search.candidate.first.study.units.currency or ''}".rstrip()


def _unit_of(design: ConfirmedDesign) -> str:
    return unit_of(design.search.candidate.first)


def _figure_of(design: ConfirmedDesign, name: str) -> str:
    figure = design.figures[name]
    if name == "days":
        return f"{amount('months', figure / DAYS_A_MONTH)} months"
    noun = "screenings" if name == "screened" else "patients"
    return (
        f"a cost of {amount(name, figure)}{_currency(design)}"
        if name == "cost"
        else f"{amount(name, figure)} {noun}"
    )


def _needs(design: ConfirmedDesign) -> str:
    patients = _figure_of(design, "patients")
    if design.figures["enrolled"] < 0.99 * design.patients:
        patients = f"up to {patients} ({amount('patients', design.figures['enrolled'])} on average)"
    others = [_figure_of(design, name) for name in ("screened", "days", "cost") if design.figures[name]]
    return listing([patients, *others])


def _cause_and_cure(stop_reason: str) -> tuple[str, str]:
    """Why a trial closed before it was full, and what would prevent that."""
    return {
        "exhausted": ("The end of the arrivals", "Arrivals that go on for longer."),
        "policy": ("The policy or “max_turned_away”", "Another policy, or a higher “max_turned_away”."),
    }.get(stop_reason, (f"The limit “{stop_reason}”", f"A higher “{stop_reason}”."))


def _on_regret(design: ConfirmedDesign) -> Iterator[str]:
    """What the goal for regret comes to. It may be so loose that it asks for no personalizing."""
    demands = design.search.demands
    if demands.epsilon is None:
        return
    right = design.trials.groupby("variant")["right_arm"].agg(["mean", "sem"]).sort_values("mean").iloc[0]
    yield _Aside(
        "Regret is what a future patient loses on average, in the outcome's units, by getting the learned "
        f"rule's arm and not their best. This design's rule gives {100 * right['mean']:.1f} ± "
        f"{right['sem']:.1%} of them their best arm."
    )
    if design.needs_no_rule:
        regret = design.assured("regret_single_arm")
        yield (
            "Giving everyone the best single arm already keeps regret within "
            f"{number(regret)}{_unit_of(design)}. So this goal asks only which arm that is, and not who "
            "benefits. To ask for that, set a lower epsilon."
        )


def _standing(choice: DesignChoice[ConfirmedDesign]) -> Iterator[str]:
    figure, best, rivals = choice.objective, choice.nearest, list(choice.beaten)
    if best.sort == "conventional":
        who = f" with {best.search.claim.eligibility}" if best.search.claim.eligibility else ""
        yield _Aside(f"This is a conventional trial: it offers a place to every eligible patient{who}.")
    elif best.sort == "adaptive" and best.search.candidate.monitor:
        yield _Aside("This is an adaptive trial: its monitor may stop or change it at an interim look.")
    if choice.tied:
        names = [f"{_title(each)}, with {_figure_of(each, figure)}" for each in choice.tied[:MOST_TIES_NAMED]]
        names += [f"{len(choice.tied) - MOST_TIES_NAMED} more"] * (len(choice.tied) > MOST_TIES_NAMED)
        yield (
            f"It cannot be told apart from {'; or '.join(names)}. The difference is "
            "within the search's Monte Carlo error. Choose on other grounds"
            + ("." if best.search.is_pinned else ", or use more replicates.")
        )
    elif rivals:
        yield (
            f"Of the {len(rivals) + 1} designs that meet the goals it has {_LEAST[figure]}, by more than "
            f"Monte Carlo error. The next is {_title(rivals[0])}, with {_figure_of(rivals[0], figure)}."
        )
    elif len(choice.designs) > 1:
        yield _Aside(f"It is the only one of the {len(choice.designs)} designs that meets the goals.")


def _evidence(design: ConfirmedDesign) -> Iterator[str]:
    demands, assumed = design.search.demands, len(design.by_assumption)
    count = len(design.trials) // assumed
    shares = [
        f"its chance to {_describe_goal(name, [design])} was {_share(design, name)}, "
        f"against a goal of {goal * 100:g}%"
        for name, goal in demands.chances.items()
    ]
    worst = f" Each figure is the worst under the {assumed} assumptions." * (assumed > 1)
    yield _Aside(
        f"It was checked on {counted(count, 'fresh simulated trial')}, which played no part in finding its "
        f"size. There {listing(shares, '; and ')} (± one Monte Carlo error).{worst}"
    )
    lower, upper = size_limits(design.pooled).values()
    if not design.missed and lower and upper:
        least = design.pooled.size(0.5)
        yield f"The least size that is enough is about {least:,} (95% limits {lower:,} to {upper:,})."
        if design.search.is_pinned:
            yield _Aside(
                "That rests on all the trials, which outweigh the Monte Carlo error of the fresh ones."
            )
        elif design.patients > upper and design.patients > LEAST_EXCESS * least:
            yield (
                f"The size advised lies above those limits, and is {design.patients / least - 1:.0%} more "
                "than that, since it was set with a margin for doubt before these trials were seen. Use more "
                "replicates before you commit to it."
            )
        else:
            yield _Aside(
                "The size advised errs on the safe side, and more replicates would narrow that margin."
            )
    if not design.missed and design.patients == design.search.smallest:
        yield "This is the smallest size that the study allows."
    if sizes := [f"{size:,}" for size in dict.fromkeys(design.failed_sizes) if size < design.patients]:
        yield _Aside(f"It failed its confirmation with {listing(sizes)} patients, and was enlarged.")
    elif design.failed_sizes:
        yield "It failed an earlier confirmation at this size, and no larger one was open to it."
    if not design.missed and count * (1 - max(demands.chances.values())) < FEWEST_MISSES:
        yield "So few trials cannot vouch for so high a chance. Use more replicates."
    for reason, share in closures(design.trials).items():
        yield f"{_cause_and_cure(reason)[0]} closed {share:.0%} of these trials before they were full."
    if (share := design.trials["missed_look"].mean()) >= RARE:
        yield f"{share:.0%} of these trials could not reach a planned look, and were analysed as they stood."


def _on_power(choice: DesignChoice[ConfirmedDesign]) -> Iterator[str]:
    """What the goal for power means, and what it leaves unsaid."""
    design, demands = choice.nearest, choice.nearest.search.demands
    if demands.power is None:
        return
    candidate, claim = design.search.candidate, design.search.claim
    yield _Aside(definitions([each.search.candidate for each in choice.designs], demands.claim))
    if claim.subgroup and claim.name == ANY:
        subgroup, overall = (
            replace(claim, name=name).made_in(design.trials).groupby(design.trials["variant"]).mean().min()
            for name in SUBGROUP_CLAIMS
        )
        yield (
            f"{_title(design)} showed it for the subgroup in {subgroup:.0%} of these trials, and for all the "
            f"eligible in {overall:.0%}. To size for one of those, use --claim subgroup or --claim all."
        )
    if (share := design.control_wins) >= RARE:
        yield f"The control, “{claim.arms[0]}”, won in {share:.0%} of these trials, which do not count."
    if candidate.monitor and choice.best:
        yield "The goals set no limit on false positives. The protocol's section gives the simulated rate."


def _share(design: ConfirmedDesign, goal: str) -> str:
    share, error = design.figures[goal], design.figures[f"{goal}_se"]
    return f"{share * 100:.1f} ± {error:.1%}" if error else f"{share:.0%}"


def _refusal(near: ConfirmedDesign) -> str:
    verdict = f"No design {'was shown to meet' if near.doubt else 'meets'} the goals."
    if near.missed == ["on_time"]:
        return f"{verdict} In the way is the deadline: a large enough trial ends too late."
    goals = [_GOALS[name] for name in near.missed]
    return f"{verdict} In the way {'is' if len(goals) == 1 else 'are'} {listing(goals)}."


def _remedies(design: ConfirmedDesign) -> Iterator[str]:
    if design.doubt:
        yield _DOUBTS[design.doubt] + " More replicates would settle that." * (not design.search.is_pinned)
    if design.obstacle:
        yield word_remark(design.obstacle)
        return
    if design.needs_more:
        yield {
            "closure": " ".join(_cause_and_cure(reason)[1] for reason in closures(design.trials)),
            "looks": "Later looks, or looks at “shares”, which grow with the trial.",
            "patients": f"A higher “patients” than {design.patients:,}.",
        }[design.bottleneck]
    months = amount("months", design.assured("days") / DAYS_A_MONTH)
    regret = number(design.assured("regret")) + _unit_of(design)
    eased = {
        "chance": f"A looser goal for regret: it keeps regret within {regret}.",
        "power": f"A lower goal for power: it has {design.figures['power'] or 0:.0%}.",
        "on_time": f"A deadline of {months} months, or more sites.",
    }
    yield from (eased[name] for name in design.short_of)


def _assumptions(design: ConfirmedDesign) -> Iterator[str]:
    if design.easier_assumption:
        goal, easiest = design.easier_assumption
        chance = design.by_assumption[easiest][goal]
        yield (
            f"Ruling out the case of {variant_in_words(design.worst_for(goal))}, which is the hardest. With "
            f"{variant_in_words(easiest)}, the chance to {_describe_goal(goal, [design])} is {chance:.0%}."
        )


def _other_aims(choice: DesignChoice[ConfirmedDesign]) -> Iterator[str]:
    for other in dict.fromkeys(choice.alternatives.values()):
        aims = [_LEAST[figure] for figure, each in choice.alternatives.items() if each is other]
        yield f"Wanting {listing(aims, ' or ')}: {_title(other)} takes {_needs(other)}."
    if choice.break_even:
        rival, (price, *_), current = choice.break_even
        yield (
            f"A screening that costs {'more' if price > current else 'less'} than about "
            f"{number(float(f'{price:.2g}'))}{_currency(rival)}, in place of {number(current)}: "
            f"{_title(rival)} would then be the cheaper."
        )
    for late in choice.ruled_out[:1]:
        yield f"A later deadline: {_title(late)} takes {_needs(late)}."


# A choice from a run, at the sizes that learn an equally good rule.

_CHEAPER = {"cost": "costs clearly less", "patients": "needs clearly fewer patients"}


def _at_match(choice: DesignChoice[MatchedDesign], view: VariantResults) -> _Parts:
    best, reference, effort = choice.nearest, choice.designs[0], choice.objective
    names, full_size = [each.name for each in choice.designs], amount("patients", reference["patients"])
    job = f"learn as good a rule as “{reference.name}” does with {full_size} patients"
    has_fewest = best[effort] == min(each[effort] for each in choice.designs if each.is_enough)
    lead = "To randomize the fewest patients, run" if has_fewest and effort == "patients" else "Run"
    headline = f"{lead} {_called(view, best.name)}: {'about ' * (best is not reference)}{_takes(view, best)}."
    rule = scale.sentences(view, reference.name, "Its rule" if best is reference else "That rule")
    changes = [*_other_sizes(choice, view), *_other_prices(choice, view)]
    changes += [*_on_average_effect(view, best.name, names), *_missing_rivals(view, best.name, names)]
    return headline, [*_why(choice, job), *rule, *_savings(choice, view)], changes, job


def _why(choice: DesignChoice[MatchedDesign], job: str) -> Iterator[str]:
    best, effort = choice.nearest, choice.objective
    if best is not choice.designs[0]:
        patients = amount_within("patients", best.needs["patients"], "{} patients", "95% interval ")
        yield f"It needs {patients} to {job}."
    if not any(each.is_enough for each in choice.designs if each is not best):
        yield "No other design was seen to learn as good a rule within the sizes tried."
    elif any(each.is_enough and each[effort] < best[effort] for each in choice.tied):
        yield "Another design may take less, but its saving is within the error."
    elif len(choice.beaten) < len(choice.designs) - 1:
        yield f"For as good a rule, no other design {_CHEAPER[effort]}."
    else:
        yield f"For as good a rule, it {_CHEAPER[effort]} than any other design."


def _savings(choice: DesignChoice[MatchedDesign], view: VariantResults) -> Iterator[str]:
    """What the best saves over each conventional trial, or if it is one, over each design that it beats."""
    best, effort = choice.nearest, choice.objective
    is_conventional = view.is_conventional(best.name)
    savings = [
        f"{_saved(view, effort, best.saving(effort, each))} against "
        + (f"“{each.name}”" if is_conventional else _as_rival(view, each.name, best.name))
        for each in choice.beaten
        if is_conventional or view.is_conventional(each.name)
    ]
    active = [each for each in choice.designs if each.is_enough and view.selects(each.name)]
    if is_conventional and active:
        rival = min(active, key=lambda each: each[effort])
        yield _Aside(
            f"To learn as good a rule, {_called(view, rival.name)} would take about {_takes(view, rival)}."
        )
    if savings:
        yield f"It saves {listing(savings, ', and ')}."


def _saved(view: VariantResults, effort: str, saving: ConfidenceInterval) -> str:
    if math.isinf(saving.high):
        return f"at least {_unit(view, effort).format(amount(effort, saving.low))}"
    return amount_within(effort, saving, _unit(view, effort), "95% interval ")


def _other_sizes(choice: DesignChoice[MatchedDesign], view: VariantResults) -> Iterator[str]:
    chosen, effort = choice.nearest, choice.objective
    if choice.tied:
        more = scale.glossary(view.measure).more_evidence
        tied = {
            each.name: "over " * (not each.is_enough) + amount(effort, each[effort]) for each in choice.tied
        }
        names = listing(
            [f"“{name}” ({_unit(view, effort).format(text)})" for name, text in tied.items()], " or "
        )
        yield f"{more}. On {effort}, it cannot yet be told apart from {names}."
    if choice.ruled_out:
        names = listing([f"“{each.name}”" for each in choice.ruled_out])
        yield f"A larger trial. At the largest size tried, {names} had not caught up, but had taken less."
    if (plateau := view.plateau) is not None:
        yield (
            f"A smaller trial. “{view.reference}” did no better at full size than with "
            f"{amount('patients', plateau)} patients."
        )
    elif chosen.needs["patients"].is_open_below:
        yield "A smaller trial. It may already match before the first checkpoint: add earlier ones."
    if chosen.name != view.reference and view.variant["traits"][chosen.name]["size_dependent"]:
        yield "A trial planned at that size. The policy plans by its size, and this match is an interim look."


def _other_prices(choice: DesignChoice[MatchedDesign], view: VariantResults) -> Iterator[str]:
    best = choice.nearest
    if choice.break_even:
        (rival, price, current), selects = choice.break_even, view.selects(best.name)

        def figure(price: float) -> str:
            return (
                _unit(view, "cost").format(amount("cost", price))
                if choice.objective == "cost"
                else f"{price:.0%}"
            )

        estimate, low, high = (figure(max(each, 0)) for each in price[:3])
        cause, end = f"{'Dearer' if selects else 'Cheaper'} screening", f", in place of {figure(current)}"
        if choice.objective != "cost":
            cause = "Prices, of which the study has none"
            end = " of what a patient does, with the sites' time free"
        if math.isinf(price.high):
            yield f"{cause}. “{rival.name}” may cost less if a screening costs over {low}{end}."
        else:
            limit = f"{'over' if selects else 'under'} about {estimate} (95% interval {low} to {high})"
            yield f"{cause}. “{rival.name}” costs less if a screening costs {limit}{end}."
    for effort, rival in choice.alternatives.items():
        need = "A deadline" if effort == "months" else "A limit on the patients randomized"
        own, theirs = (amount(effort, each[effort]) for each in (best, rival))
        yield f"{need}. “{rival.name}” takes {theirs} {effort} in place of {own}."


# A choice from a run, at the planned sizes.

_UNLIKE = "the designs' tests differ. Declare one [analysis] for them all, or use `simtrial design`."


def _as_planned(choice: DesignChoice[PlannedDesign], view: VariantResults) -> _Parts:
    design, names = choice.nearest, [each.name for each in choice.designs]
    is_monitored = any(monitor_of(view.variant, name) for name in names)
    planned = f", planned for {view.study['patients']:,} patients" * bool(
        monitor_of(view.variant, design.name)
    )
    subject = f"{_called(view, design.name)}{planned}: {_takes(view, design)}{', on average' * is_monitored}."
    changes = []
    if choice.tied:
        more = scale.glossary(view.measure).more_evidence
        tied = listing([f"“{each.name}”" for each in choice.tied], " or ")
        changes.append(f"{more}. On these counts it cannot yet be told apart from {tied}.")
    if choice.best:
        lead = "Run" if choice.objective == "cost" else "If screening and time are no object, run"
        reasons = [*_merits(choice, view)]
        changes += _missing_rivals(view, design.name, names)
    else:
        lead, reasons = "No design is best on every count. No other clearly undercuts", []
    for column, rival in choice.alternatives.items():
        against = _against(column, rival, design)
        if column == "days":
            changes.append(f"A deadline. “{rival.name}” takes {against}.")
            continue
        but = f"But “{rival.name}” {_verbs(column)[0]} ({against}). It takes {_takes(view, rival)}."
        # A headline may be read alone, and must not seem to advise a trial with little power.
        if column == "power":
            subject += f" {but}"
        else:
            reasons.append(but)
    changes += _on_average_effect(view, design.name, names)
    sizes = (
        "Other sizes. A monitor's looks hold for one size, so each design is judged only as planned."
        if is_monitored
        else "Other sizes. Add checkpoints to find what each design takes to learn an equally good rule."
        if view.measure.has_rule
        else "Other sizes. `simtrial design --power` finds what each design takes for the same power."
    )
    changes.append(_Aside(sizes))
    if is_monitored and any(unlike_tests(view.trials, view.variant)):
        reasons.append(f"Power was not weighed, since {_UNLIKE}")
    if "power" in choice.figures:
        reasons += _hypotheses(view, names)
        changes.append("False positives. Run the study with no effect as well, to see each design's rate.")
    reasons += scale.sentences(view, design.name, f"The rule of “{design.name}”")
    return f"{lead} {subject}", reasons, changes, "run as planned"


def _verbs(column: str) -> tuple[str, str]:
    """How to say that a design does better, and worse, on a column of `trials`."""
    return {
        "cost": ("costs less", "costs more"),
        "enrolled": ("randomizes fewer patients", "randomizes more patients"),
        "power": ("shows a benefit more often", "shows a benefit less often"),
    }.get(column, ("learns a better rule", "learns a worse rule"))


def _among(view: VariantResults, name: str) -> str:
    test = own_eligibility(view.variant, name)
    return f" among patients with {test}" if test else ""


def _against(column: str, design: PlannedDesign, other: PlannedDesign) -> str:
    measure = design.view.measure
    if column == "power":
        ours, others = (each.trials[column].mean() for each in (design, other))
        among = [_among(each.view, each.name) for each in (design, other)]
        if among[0] == among[1]:
            return f"{ours:.0%} of trials against {others:.0%}"
        first, second = (each or " among all patients" for each in among)
        return f"{ours:.0%} of trials{first}, against {others:.0%}{second}"
    own, theirs = (each.view.summary[each.name][column] for each in (design, other))
    if column == "days":
        return "{} months in place of {}".format(*(amount("months", n / DAYS_A_MONTH) for n in (own, theirs)))
    if column == measure.column:
        return f"{measure.name} {measure.in_unit(own)} against {measure.in_unit(theirs)}"
    return f"{_unit(design.view, column).format(amount(column, own))} against {amount(column, theirs)}"


def _merits(choice: DesignChoice[PlannedDesign], view: VariantResults) -> Iterator[str]:
    best, merits = choice.nearest, listing([_verbs(each)[0] for each in choice.figures], " or ")
    yield f"No other design clearly {merits}, though a small difference could go unseen."
    for other, columns in choice.beaten.items():
        losses = listing([f"{_verbs(each)[1]} ({_against(each, other, best)})" for each in columns])
        if view.is_conventional(other.name) and not view.is_conventional(best.name):
            yield f"{_as_rival(view, other.name, best.name)} {losses}."
        elif len(choice.designs) <= MOST_RIVALS_NAMED:
            yield f"“{other.name}” {losses}."


def _hypotheses(view: VariantResults, weighed: list[str]) -> Iterator[str]:
    """Names the subgroups that a design tests, since an effect there is not one in everyone."""
    for name in weighed:
        row = view.summary[name]
        tested = [key for key in hypotheses_in(row) if key not in compared_in(view.variant)]
        if tested:
            shares = listing([f"for “{each}” in {row[f'rejected:{each}']:.0%}" for each in tested])
            yield f"“{name}” tests hypotheses of its own, and shows an effect {shares} of trials."


def _without_a_choice(choice: DesignChoice[PlannedDesign], view: VariantResults) -> Advice:
    name, options = view.reference, choice.options
    needs = f"takes {_takes(view, choice.designs[0])}{', on average' * bool(monitor_of(view.variant, name))}."
    rule = scale.sentences(view, name, "Its rule")
    if len(view.study["policies"]) == 1:
        return Advice(f"The study has one design. “{name}” {needs}", [*rule])
    is_few = len(view.curves[name].replicates) < FEWEST_REPLICATES
    if is_few:
        why = f"that needs {FEWEST_REPLICATES} replicates or more."
    elif view.measure.has_rule:
        why = "they could not be compared."
    elif any(unlike_tests(view.trials, view.variant)):
        why = _UNLIKE
    else:
        why = "they learn no rule, and there is no benefit for them to show."
    return Advice(
        f"These results cannot choose between the designs: {why}",
        [f"The reference, “{name}”, {needs}", *rule],
        job="run as planned",
        options=options,
    )


# What both choices from a run share.


def _called(view: VariantResults, name: str) -> str:
    return _named(view.sort(name), name)


def _named(sort: str, name: str) -> str:
    return f"the “{name}” trial" if name == sort else f"the {sort} trial “{name}”"


def _unit(view: VariantResults, effort: str) -> str:
    """The format that puts an amount in its unit."""
    unit = view.measure.currency if effort == "cost" else "patients"
    return f"{{}} {unit.replace('{', '{{').replace('}', '}}')}".rstrip()


def _takes(view: VariantResults, design: WeighedDesign) -> str:
    return takes(design.option, currency=view.measure.currency)


def takes(*options: Option, currency: str = "") -> str:
    """The patients, screenings, months and cost of one design, or their range over several."""

    def extent(effort: str) -> str:
        figures = [getattr(each, effort) for each in options]
        return " to ".join(dict.fromkeys(amount(effort, end(figures)) for end in (min, max)))

    price = (
        f", at a cost of {extent('cost')} {currency}".rstrip() if any(each.cost for each in options) else ""
    )
    return (
        f"{extent('patients')} patients, {extent('screened')} screenings and {extent('months')} months{price}"
    )


def _as_rival(view: VariantResults, rival: str, name: str) -> str:
    """A conventional trial, with how it is analysed."""
    own, theirs = (view.study["policies"][each]["estimator"] for each in (name, rival))
    analysis = {"glm": "the usual regression"}.get(theirs["kind"], "another estimator")
    who = f"everyone enrolled{_among(view, rival)}"
    return f"“{rival}” ({who}, {'the same estimator' if own == theirs else analysis})"


def _missing_rivals(view: VariantResults, name: str, weighed: Sequence[str]) -> Iterator[str]:
    """The comparisons that a design must win before its gain is put down to the design."""
    if view.is_conventional(name):
        return
    policies = view.study["policies"]
    estimators = [policies[each]["estimator"] for each in weighed if view.is_conventional(each)]
    if policies[name]["estimator"] not in estimators:
        yield (
            "A conventional trial with the same estimator was not weighed, so the gain may be due to the "
            "analysis and not to the design."
        )
    elif all(each["kind"] != "glm" for each in estimators):
        yield "A conventional trial with the usual regression (the estimator glm) was not weighed."


def _on_average_effect(view: VariantResults, name: str, weighed: Sequence[str]) -> Iterator[str]:
    """Warns where selection costs much precision on the treatment's average effect."""
    rivals = [
        each for each in weighed if view.is_conventional(each) and _among(view, each) == _among(view, name)
    ]
    if not (rivals and view.measure.effect_arms and view.selects(name)):
        return
    own, theirs = (view.summary[each].get("effect_width", np.nan) for each in (name, rivals[0]))
    if (
        view.summary[name]["replicates"] < FEWEST_REPLICATES
        or not theirs > 0
        or own < WIDEST_UNREMARKED * theirs
    ):
        return
    fate = "gives no estimate of it" if np.isnan(own) else f"has an interval {own / theirs:.1f} times as wide"
    yield (
        "A need to show the treatment's average effect as well. At full size, and against "
        f"“{rivals[0]}”, “{name}” {fate}."
    )
