"""Lists the invariants of a monitor, each with its reason, its studies and its experiment."""

from dataclasses import replace

from simtrial.contracts import Monitor, Ruling
from simtrial.protocol.plan import Plan
from simtrial.testing.families.learners import OWN_RANDOMNESS
from simtrial.testing.families.monitor.subject import SELECTED_ON, SELECTIVE, MonitorUnderTest, prepare
from simtrial.testing.families.monitor.watching import watch
from simtrial.testing.invariants import Family, Invariant, Strata, Violation, plan_of
from simtrial.testing.isolation import isolated
from simtrial.testing.reproducibility import Trace, reproducibility_invariants
from simtrial.testing.strategies import Table

# A test of size 0.1 rejects a true null in this many trials running with a probability of 1 in a million.
TRIALS_RUNNING = 6


def _run(table: Table, replicate: int = 0) -> list[Ruling]:
    with isolated(table):
        return watch(plan_of(table), replicate)


def _trace(plan: Plan, replicate: int) -> Trace:
    trace: Trace = {}
    for number, ruling in enumerate(watch(plan, replicate), start=1):
        parts: Trace = ruling._asdict() | {"eligibility": str(ruling.eligibility)}
        for each in parts.pop("assessments"):
            parts |= {f"{name} for {each.hypothesis!r}": value for name, value in each._asdict().items()}
        parts["hypotheses"] = [each.hypothesis for each in ruling.assessments]
        trace |= {f"the {name} at look {number}": value for name, value in parts.items()}
    return trace


def _claims_benefit(table: Table, replicate: int) -> bool:
    """Tell whether a trial finds efficacy for any arm but the control."""
    assessments = (each for ruling in _run(table, replicate) for each in ruling.assessments)
    return any(each.decision == "efficacy" and each.hypothesis != "control" for each in assessments)


def _expect_no_benefit(table: Table) -> None:
    if all(_claims_benefit(table, replicate) for replicate in range(TRIALS_RUNNING)):
        raise Violation(
            f"No arm is better than the control, yet it found efficacy in {TRIALS_RUNNING} trials running."
        )


def _no_data(tested: MonitorUnderTest) -> Strata:
    lost, absent = {"operations.dropout": 0.9999}, {"operations.sites": [{"arrivals": 0}]}
    return tested.fixed(("0",), lost) + tested.fixed(("0",), absent)


def _one_sided(tested: MonitorUnderTest) -> Strata:
    stresses = ({"operations.dropout": {arm: 0.9999}} for arm in ("control", "treated"))
    return [kind for stress in stresses for kind in tested.fixed(("0",), stress)]


def _ties(tested: MonitorUnderTest) -> Strata:
    tested, strata = replace(tested, arms=tested.arms[:1]), []
    for outcome in tested.outcomes:
        exact = outcome | {"sd": 0} if outcome["kind"] == "normal" else outcome
        for figure in ("0", "1"):
            arms = {"population.arms.control": "0", "population.arms.treated": figure}
            strata += tested.fixed(("0",), arms, exact)
    return strata


def _harm(tested: MonitorUnderTest) -> Strata:
    tested = replace(tested, arms=tested.arms[:1])
    return tested.fixed(("1", "-1"), {}) + tested.fixed(("-1", "1"), {"population.better": "lower"})


def _selection(tested: MonitorUnderTest) -> Strata:
    # A normal or a binary mean is an odd function of this, so the average effect is 0.
    effect = f"where({SELECTED_ON} > 0, 2, -2)"
    return replace(tested, arms=tested.arms[:1]).fixed(("0", effect), {"policies": {"selective": SELECTIVE}})


def _unless_means_are_odd(tested: MonitorUnderTest) -> str | None:
    is_odd = tested.outcomes[0]["kind"] in ("normal", "binary")
    return None if is_odd else "It takes neither normal nor binary outcomes."


_INVARIANTS: tuple[Invariant[MonitorUnderTest], ...] = (
    Invariant("runs", "A monitor must get through an ordinary study.", MonitorUnderTest.plain, _run),
    Invariant(
        "survives-no-data",
        "Every trial has a final look, even if no outcome ever came. Give a statistic of NaN, and go on.",
        _no_data,
        _run,
    ),
    Invariant(
        "survives-one-sided-data",
        "Chance, dropout or an unequal ratio can leave an arm without outcomes at a look.",
        _one_sided,
        _run,
    ),
    Invariant(
        "survives-ties",
        "With a rare event, all the outcomes so far are often equal, and their variance is 0.",
        _ties,
        _run,
    ),
    Invariant(
        "survives-any-operations",
        "Outcomes come late or never, and a trial may close early, so a look can be missed.",
        MonitorUnderTest.any_study,
        _run,
    ),
    Invariant(
        "valid-rulings",
        "The engine carries out a ruling as it stands, so it must name open arms and give real chances.",
        MonitorUnderTest.mixed,
        _run,
    ),
    Invariant(
        "keeps-to-its-remit",
        "A study that does not suit a monitor, such as a replay, is refused by what its `remit` declares.",
        MonitorUnderTest.mixed,
        _run,
    ),
    Invariant(
        "inputs-unchanged",
        "A look and the options are the trial's record, and results are reported against them. "
        "Work on a copy, and keep state in attributes of its own.",
        MonitorUnderTest.mixed,
        _run,
    ),
    *reproducibility_invariants(
        _trace, MonitorUnderTest.mixed, MonitorUnderTest.single_study, cure=OWN_RANDOMNESS
    ),
    Invariant(
        "knows-harm-from-benefit",
        "`rejected` is read as a success. Higher is better in all that a look shows: where lower is better, "
        "the engine has already negated the outcomes.",
        _harm,
        _expect_no_benefit,
        needs=("runs",),
        shrinks=False,
    ),
    Invariant(
        "heeds-selection",
        "An active policy enrolls unrepresentative patients, so the means in `look.data` do not speak for "
        "the population. Use `look.contrast` or `look.weighted_means`.",
        _selection,
        _expect_no_benefit,
        _unless_means_are_odd,
        needs=("runs", "knows-harm-from-benefit"),
        shrinks=False,
    ),
)

FAMILY = Family("monitor", Monitor, prepare, _INVARIANTS)
