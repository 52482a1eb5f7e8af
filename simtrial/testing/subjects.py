"""The studies and invariants that suit whatever learns from a trial's outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy
from numpy.typing import NDArray

from simtrial.contracts import Data, Integers, Policy
from simtrial.study.editing import changed
from simtrial.testing.breaches import Breach, Refused, uncheckable
from simtrial.testing.family import Invariant, Kinds
from simtrial.testing.strategies import CENTRED, CONSTANT, TIMES, Table, populations, studies

# The operations that a policy can sense. The others could only end a trial within its run-in.
_SENSED = ("outcome_delay", "follow_up", "update_every", "pending", "dropout", "randomization", "consent")
SCREENINGS_A_PLACE = 3
PILOT_PATIENTS = (80, 200, 600)
# A power of two scales exactly, which leaves only the shift to round.
OTHER_UNITS = ((1024, 5000), (1 / 1024, -1))
OWN_RANDOMNESS = "Draw from `self.rng` alone, and keep state on `self`."
# A rule that ignores the covariates is wrong for half of the patients where the arms cross.
MOSTLY = 0.8


@dataclass(frozen=True)
class Subject:
    """A policy with its estimator, and what it takes to put them to work."""

    policy: Policy
    covariates: tuple[str, ...]
    patients: int
    """Enough to get well past its run-in."""
    arms: tuple[int, ...] = (2,)
    required: tuple[tuple[str, float], ...] = ()
    """Keys without which it refuses a study."""
    survival: bool = False
    """Whether its studies have times to an event."""

    def any_study(self) -> Kinds:
        return [self._tables(degenerate=True)]

    def unhurried(self) -> Kinds:
        return [self._tables().map(lambda table: self._keeping(table, *_SENSED))]

    def plain(self, *strains: Callable[[Table], Table], arms: int = 2) -> Kinds:
        """Studies with no operations, and a kind of study for the changes that each of `strains` asks for."""
        tables = replace(self, arms=(arms,))._tables().map(self._keeping)
        return [tables.map(partial(_strained, strain)) for strain in strains] or [tables]

    def pilot(self) -> Table:
        """A study with a plain effect."""
        covariates = self.covariates or ("x1", "x2")
        population: Table = {
            "kind": "formula",
            "covariates": dict.fromkeys(covariates, CENTRED[0]),
            "arms": {"control": "0", "treated": f"1 + 4 * {covariates[0]}"},
        }
        if self.survival:
            hazards = {"control": "0.5", "treated": f"0.5 * exp(-0.2 - {covariates[0]})"}
            population |= {"arms": hazards, "outcome": TIMES}
        table = {"replicates": 1, "patients": self.patients, "population": population}
        return self._completed(table | {"policies": {"checked": self.policy}, "operations": {}})

    def showcase(self) -> Kinds:
        """One study, with several covariates and as many arms as it takes."""
        table = replace(self, covariates=self.covariates or ("x1", "x2", "x3")).pilot()
        if max(self.arms) > 2:
            table["population"]["arms"]["third"] = table["population"]["arms"]["treated"]
        return [st.just(table)]

    def _tables(self, *, degenerate: bool = False) -> SearchStrategy[Table]:
        population = st.sampled_from(self.arms).flatmap(
            lambda arms: populations(
                arms=arms, covariates=self.covariates, degenerate=degenerate, survival=self.survival
            )
        )
        tables = studies({"checked": self.policy}, patients=st.just(self.patients), population=population)
        return tables.map(self._completed)

    def _completed(self, table: Table) -> Table:
        limit = {"max_screened": SCREENINGS_A_PLACE * self.patients}
        return dict(self.required) | table | {"operations": limit | table["operations"]}

    def _keeping(self, table: Table, *keys: str) -> Table:
        kept = {key: value for key, value in table["operations"].items() if key in keys}
        return self._completed(table | {"operations": kept, "costs": {}})


def piloted(subject: Subject, sized: Callable[[Subject], tuple[Subject, str]]) -> tuple[Subject, str]:
    """Learn what the plug-in needs of a study, and by `sized` how many patients. A caution comes with it."""
    refusals = []
    for survival, required in product((False, True), ((), (("delta", 0.25),))):
        try:
            return sized(replace(subject, survival=survival, required=required))
        except Refused as refusal:
            refusals.append(refusal)
    raise uncheckable(refusals[0])


def hardships(experiment: Callable[[Table], object], *, cure: str) -> tuple[Invariant[Subject], ...]:
    return (
        Invariant(
            "survives-no-data",
            f"Every trial starts with no outcomes, and some end so. {cure}",
            _no_data,
            experiment,
        ),
        Invariant(
            "survives-one-sided-data",
            "Chance, dropout or an unequal ratio can leave an arm without outcomes, even after the run-in.",
            _one_sided,
            experiment,
        ),
        Invariant(
            "survives-constant-covariates",
            "In a small trial, a rare category or a narrow eligibility rule makes a covariate constant.",
            _constant_covariates,
            experiment,
        ),
        Invariant(
            "survives-ties",
            "With a rare event, all the outcomes so far are often equal, and their variance is 0.",
            _ties,
            experiment,
        ),
    )


def learning(recommended: Callable[[Table, int], tuple[Integers, Integers]]) -> Invariant[Subject]:
    """`recommended` gives some new patients' arms, as learned in a replicate and as they should be."""

    def experiment(table: Table) -> None:
        if all((wrong := np.not_equal(*recommended(table, n)).mean()) > MOSTLY for n in range(2)):
            raise Breach(f"The effect is large and plain, yet {wrong:.0%} of new patients get the worse arm.")

    return Invariant(
        "learns-the-better-arm",
        "A rule gives the arm with the highest mean, less δ. The engine subtracts δ itself, and where lower "
        "is better it has already negated the outcomes.",
        _plain_effects,
        experiment,
        needs=("runs", "repeatable"),
        shrinks=False,
    )


def with_means(control: str, treated: str, outcome: Table) -> Callable[[Table], Table]:
    return lambda _: {
        "population.arms": {"control": control, "treated": treated},
        "population.outcome": outcome,
    }


def in_other_units(table: Table, scale: float, shift: float) -> Table:
    population, delta = table["population"], table.get("delta")
    changes: Table = {
        "population.arms": {arm: f"{scale} * ({f}) + {shift}" for arm, f in population["arms"].items()},
        "population.outcome.sd": scale * population["outcome"]["sd"],
    }
    if isinstance(delta, dict):
        changes["delta"] = {arm: scale * cost for arm, cost in delta.items()}
    elif delta:
        changes["delta"] = scale * delta
    return changed(table, changes)


def columns_of(data: Data) -> list[NDArray[Any]]:
    parts = (getattr(data, field.name) for field in fields(data))
    return [part for part in parts if isinstance(part, np.ndarray)]


def contents(data: Data) -> list[bytes]:
    return [column.tobytes() for column in columns_of(data)]


def shortage_in(data: Data, arms: tuple[str, ...]) -> tuple[str, str | None]:
    """The outcomes known, in words, and the invariant to blame for a crash if an arm has none."""
    counts = np.bincount(data.arm, minlength=len(arms))
    known = ", ".join(f"{count} on {arm}" for arm, count in zip(arms, counts, strict=True))
    lacking = "survives-one-sided-data" if counts.any() else "survives-no-data"
    return f"outcomes known: {known}", None if counts.all() else lacking


def _strained(strain: Callable[[Table], Table], table: Table) -> Table:
    return changed(table, strain(table))


def _no_data(subject: Subject) -> Kinds:
    return subject.plain(
        lambda _: {"operations.outcome_delay": "10 years"},
        lambda _: {"operations.dropout": 0.999},
        lambda _: {"operations.sites": [{"arrivals": 0}]},
    )


def _one_sided(subject: Subject) -> Kinds:
    return replace(subject, patients=2 * subject.patients).plain(
        lambda _: {"operations.dropout": {"treated": 0.999}},
        lambda _: {"operations.dropout": {"control": 0.999}},
        lambda _: {"operations.randomization": {"kind": "simple", "ratio": [1, 100]}},
    )


def _constant_covariates(subject: Subject) -> Kinds:
    def constant(which: slice) -> Callable[[Table], Table]:
        return lambda table: {
            f"population.covariates.{name}": CONSTANT
            for name in list(table["population"]["covariates"])[which]
        }

    return subject.plain(constant(slice(None)), constant(slice(1)), constant(slice(-1, None)))


def _ties(subject: Subject) -> Kinds:
    def alike(table: Table) -> Table:
        return {f"population.covariates.{name}": "bernoulli" for name in table["population"]["covariates"]}

    exact, binary = {"kind": "normal", "sd": 0}, {"kind": "binary"}
    return subject.plain(
        with_means("1", "1", exact),
        with_means("0", "1", exact),
        with_means("0.05", "0.05", binary),
        with_means("0", "0.5", binary),
        alike,
    )


def _plain_effects(subject: Subject) -> Kinds:
    def effect(treated: str, better: str, delta: float) -> Callable[[Table], Table]:
        def strain(table: Table) -> Table:
            first = next(iter(table["population"]["covariates"]))
            means = with_means("0", treated.format(first), {"kind": "normal", "sd": 0.25})(table)
            return means | {"population.better": better, "delta": delta, "checkpoints": []}

        return strain

    return subject.plain(
        effect("-3", "higher", 0.25), effect("-3", "lower", 2), effect("4 * {}", "higher", 0.25)
    )
