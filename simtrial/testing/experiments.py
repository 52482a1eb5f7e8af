"""What is done with one study to test each invariant. A fault raises a Breach."""

from collections.abc import Callable, Iterator
from typing import Any

from simtrial.contracts import Decision, Policy
from simtrial.study.editing import changed
from simtrial.testing.isolation import isolated
from simtrial.testing.strategies import Table
from simtrial.testing.watching import Breach, Observer, Refused, chances_in, differ, plan_of, watch

ROUNDING = 1e-3
# A power of two scales exactly, which leaves only the shift to round.
OTHER_UNITS = ((1024, 5000), (1 / 1024, -1))
CLEAR_DEPENDENCE = 15


def run(table: Table, *, global_seed: int = 0, replicate: int = 0, **watching: bool) -> Observer:
    with isolated(_policy(table), global_seed):
        return watch(plan_of(table), replicate, **watching)


def finish(table: Table) -> None:
    run(table, rule=True)


def ask_again(table: Table) -> None:
    run(table, asks_again=True)


def repeat(table: Table) -> None:
    first, second = (run(table, global_seed=seed, rule=True) for seed in (0, 1))
    _require_identical(first, second, "Run again with the same seed")


def follow_another_trial(table: Table) -> None:
    alone = run(table, replicate=1, rule=True)
    with isolated(_policy(table)):
        plan = plan_of(table)
        watch(plan, 0, rule=True)
        try:
            second = watch(plan, 1, rule=True)
        except Breach as breach:
            raise Breach(f"Replicate 1 runs alone, but not after replicate 0. {breach.detail}") from None
    _require_identical(alone, second, "When replicate 1 ran after replicate 0, and not alone")


def look_for_zero(table: Table) -> None:
    for number, decision in enumerate(run(table).decisions, start=1):
        if decision.probability == 0:
            raise Breach(f"Decision {number} gave the probability 0.")


def change_units(table: Table) -> None:
    population, delta = table["population"], table.get("delta")
    for scale, shift in OTHER_UNITS:
        changes: Table = {
            "population.arms": {arm: f"{scale} * ({f}) + {shift}" for arm, f in population["arms"].items()},
            "population.outcome.sd": scale * population["outcome"]["sd"],
        }
        if isinstance(delta, dict):
            changes["delta"] = {arm: scale * cost for arm, cost in delta.items()}
        elif delta:
            changes["delta"] = scale * delta
        other = changed(table, changes)
        # Rounding may tip a close decision in one trial. A dependence on units shows in the next too.
        if (difference := _difference(table, other)) and _difference(table, other, replicate=1):
            raise Breach(f"With the outcome times {scale:g}, plus {shift}, {difference}")


def rename_arms(table: Table) -> None:
    arms = list(table["population"]["arms"])
    for names in (arms[::-1], ["Z", "Y", "X", "W"][: len(arms)]):
        renamed = _renamed(table, dict(zip(arms, names, strict=True)))
        try:
            difference = _difference(table, renamed)
        except (Breach, Refused) as trouble:
            run(table)  # If this fails too, the names are not the cause.
            difference = f"the trial did not run. {getattr(trouble, 'detail', trouble)}"
        if difference:
            raise Breach(f"With the arms called {', '.join(names)}, {difference}")


def plan_more(table: Table) -> None:
    first = run(table)
    larger = {"patients": 4 * table["patients"], "operations.max_screened": max(len(first.decisions), 1)}
    for difference in _differences(first, run(changed(table, larger))):
        raise Breach(f"With patients = {larger['patients']}, {difference}")


def change_outcomes(table: Table) -> None:
    arms = table["population"]["arms"]
    for others in (
        dict.fromkeys(arms, "0"),
        {arm: f"{5 * n - 2} - ({arms[arm]})" for n, arm in enumerate(arms)},
    ):
        if difference := _difference(table, changed(table, {"population.arms": others})):
            raise Breach(f"With the arms' means changed to {others}, {difference}")


def move_each_arm(table: Table) -> None:
    """The third arm must count as the second does: it too is made a close rival, and then a clear winner."""
    finish(table)
    control, second, third = table["population"]["arms"]
    covariate = next(iter(table["population"]["covariates"]))

    def dependence(rival: str) -> int:
        means = {control: "0", second: "-4", third: "-4"}
        close, clear = (
            run(changed(table, {"population.arms": means | {rival: mean}}))
            for mean in (f"0.5 * {covariate}", "4")
        )
        return len(list(_differences(close, clear)))

    if not dependence(third) and (count := dependence(second)) >= CLEAR_DEPENDENCE:
        raise Breach(
            f"Making {second!r} the clear winner changed {count} decisions. "
            f"The same for {third!r} changed none."
        )


def _policy(table: Table) -> Policy:
    policy: Policy = table["policies"]["checked"]
    return policy


def _renamed(part: Any, names: dict[str, str]) -> Any:
    if not isinstance(part, dict):
        return part
    return {names.get(key, key): _renamed(value, names) for key, value in part.items()}


def _difference(table: Table, other: Table, replicate: int = 0) -> str | None:
    return next(_differences(run(table, replicate=replicate), run(other, replicate=replicate)), None)


def _acts_otherwise(one: Decision, other: Decision) -> bool:
    return one.stop != other.stop or differ(chances_in(one), chances_in(other), ROUNDING)


def _differences(
    first: Observer, second: Observer, unlike: Callable[[Decision, Decision], bool] = _acts_otherwise
) -> Iterator[str]:
    for number, (one, other) in enumerate(zip(first.decisions, second.decisions, strict=False), start=1):
        if unlike(one, other):
            yield f"decision {number} went from {_text(one)} to {_text(other)}."


def _require_identical(first: Observer, second: Observer, circumstance: str) -> None:
    def unlike(one: Decision, other: Decision) -> bool:
        return (*one[:4], one.stop, *chances_in(one)) != (*other[:4], other.stop, *chances_in(other))

    for difference in _differences(first, second, unlike):
        raise Breach(f"{circumstance}, {difference}")
    if first.recommended != second.recommended:
        raise Breach(f"{circumstance}, the policy made the same decisions but learned another rule.")


def _text(decision: Decision) -> str:
    given = {
        name: value for name, value in decision._asdict().items() if value is not None and value is not False
    }
    return f"({', '.join(f'{name} {value}' for name, value in given.items())})"
