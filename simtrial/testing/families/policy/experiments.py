"""Tests a policy's invariants, each on one study. A fault raises a Violation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simtrial.contracts import Decision, Integers
from simtrial.protocol.plan import Plan
from simtrial.study.editing import changed
from simtrial.testing.families.learners import OTHER_UNITS, in_other_units
from simtrial.testing.families.policy.watching import PolicyObserver, differ, probabilities_of, watch
from simtrial.testing.invariants import Refused, Violation, plan_of
from simtrial.testing.isolation import isolated
from simtrial.testing.reproducibility import Trace, require_alike
from simtrial.testing.strategies import Table

ROUNDING = 1e-3
CLEAR_DEPENDENCE = 15


def run(table: Table, *, replicate: int = 0, **watching: bool) -> PolicyObserver:
    with isolated(table):
        return watch(plan_of(table), replicate, **watching)


def finish(table: Table) -> None:
    run(table, rule=True)


def guard_inputs(table: Table) -> None:
    run(table, rule=True, guards_data=True)


def ask_again(table: Table) -> None:
    run(table, asks_again=True)


def trace(plan: Plan, replicate: int) -> Trace:
    trial = watch(plan, replicate, rule=True)
    return {
        f"the {name} of decision {number}": value
        for number, decision in enumerate(trial.decisions, start=1)
        for name, value in decision._asdict().items()
        if value is not None
    } | {"the arm that its rule gives a patient": [means.argmax(axis=1) for means in trial.learned]}


def check_interval_order(table: Table) -> None:
    for number, decision in enumerate(run(table).decisions, start=1):
        given = [each for each in (decision.lower, decision.estimate, decision.upper) if each is not None]
        if not np.allclose(given, sorted(given)):
            raise Violation(
                f"Decision {number} is {_text(decision)}, and lower ≤ estimate ≤ upper must hold."
            )


def compare_with_shorter_trial(table: Table) -> None:
    """Require that a checkpoint's rule is the same if the trial ends there, and affects no later rule."""
    table = table | {"checkpoints": [max(table["patients"] // 4, 1)]}
    whole = run(table, rule=True)
    # One screening more, since a policy hears of an outcome only when it is next asked.
    screenings = int(np.searchsorted(whole.randomized, table["checkpoints"][0])) + 1
    short = run(changed(table, {"operations.max_screened": screenings}), rule=True)
    label = f"a mean in the rule for the first {table['checkpoints'][0]} patients"
    circumstance = "With the same `data`, but the trial stopped at that point"
    require_alike({label: whole.learned[0]}, {label: short.learned[0]}, circumstance, ROUNDING)
    label, alone = "a mean in the final rule", run(table | {"checkpoints": []}, rule=True)
    circumstance = "With the same `data`, but a checkpoint's rule learned first"
    require_alike({label: alone.learned[-1]}, {label: whole.learned[-1]}, circumstance, ROUNDING)


def recommended(table: Table, replicate: int) -> tuple[Integers, Integers]:
    trial = run(table, replicate=replicate, rule=True)
    return trial.learned[-1].argmax(axis=1), trial.truth.argmax(axis=1)


def check_positivity(table: Table) -> None:
    for number, decision in enumerate(run(table).decisions, start=1):
        if decision.probability == 0:
            raise Violation(f"Decision {number} gave the probability 0.")


def change_units(table: Table) -> None:
    for scale, shift in OTHER_UNITS:
        other = in_other_units(table, scale, shift)
        # Rounding may tip a close decision in one trial. A dependence on units shows in the next too.
        if (difference := _difference(table, other)) and _difference(table, other, replicate=1):
            raise Violation(f"With the outcome times {scale:g}, plus {shift}, {difference}")


def rename_arms(table: Table) -> None:
    arms = list(table["population"]["arms"])
    for names in (arms[::-1], ["Z", "Y", "X", "W"][: len(arms)]):
        renamed = _renamed(table, dict(zip(arms, names, strict=True)))
        try:
            difference = _difference(table, renamed)
        except (Violation, Refused) as trouble:
            run(table)  # If this fails too, the names are not the cause.
            difference = f"the trial did not run. {getattr(trouble, 'detail', trouble)}"
        if difference:
            raise Violation(f"With the arms called {', '.join(names)}, {difference}")


def enlarge_sample_size(table: Table) -> None:
    first = run(table)
    larger = {"patients": 4 * table["patients"], "operations.max_screened": max(len(first.decisions), 1)}
    for difference in _differences(first, run(changed(table, larger))):
        raise Violation(f"With patients = {larger['patients']}, {difference}")


def change_outcomes(table: Table) -> None:
    arms = table["population"]["arms"]
    for others in (
        dict.fromkeys(arms, "0"),
        {arm: f"{5 * n - 2} - ({arms[arm]})" for n, arm in enumerate(arms)},
    ):
        if difference := _difference(table, changed(table, {"population.arms": others})):
            raise Violation(f"With the arms' means changed to {others}, {difference}")


def move_each_arm(table: Table) -> None:
    """Require that decisions respond to the third arm's mean, if they respond to the second's."""
    finish(table)
    control, second, third = table["population"]["arms"]
    covariate = next(iter(table["population"]["covariates"]))

    def dependence(rival: str) -> int:
        means = {control: "0", second: "-4", third: "-4"}
        close, clear = (
            run(changed(table, {"population.arms": means | {rival: mean}, "population.better": "higher"}))
            for mean in (f"0.5 * {covariate}", "4")
        )
        return len(list(_differences(close, clear)))

    if not dependence(third) and (count := dependence(second)) >= CLEAR_DEPENDENCE:
        raise Violation(
            f"Making {second!r} the clear winner changed {count} decisions. "
            f"The same for {third!r} changed none."
        )


def _renamed(part: Any, names: dict[str, str]) -> Any:
    if not isinstance(part, dict):
        return part
    return {names.get(key, key): _renamed(value, names) for key, value in part.items()}


def _difference(table: Table, other: Table, replicate: int = 0) -> str | None:
    return next(_differences(run(table, replicate=replicate), run(other, replicate=replicate)), None)


def _differences(first: PolicyObserver, second: PolicyObserver) -> Iterator[str]:
    for number, (one, other) in enumerate(zip(first.decisions, second.decisions, strict=False), start=1):
        if one.stop != other.stop or differ(probabilities_of(one), probabilities_of(other), ROUNDING):
            yield f"decision {number} went from {_text(one)} to {_text(other)}."


def _text(decision: Decision) -> str:
    given = {
        name: value for name, value in decision._asdict().items() if value is not None and value is not False
    }
    return f"({', '.join(f'{name} {value}' for name, value in given.items())})"
