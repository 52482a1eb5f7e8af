"""Gives the studies and invariants that policies and estimators share, since both learn from outcomes."""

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
from simtrial.testing.invariants import Invariant, Refused, Strata, Violation, uncheckable
from simtrial.testing.strategies import CENTRED, CONSTANT, TIMES, Table, populations, studies

# The operations that a policy can observe. The others could only end a trial within its run-in.
_OBSERVABLE = ("outcome_delay", "follow_up", "update_every", "pending", "dropout", "randomization", "consent")
SCREENINGS_A_PLACE = 3
PILOT_PATIENTS = (80, 200, 600)
# A power of two scales exactly, which leaves only the shift to round.
OTHER_UNITS = ((1024, 5000), (1 / 1024, -1))
OWN_RANDOMNESS = "Draw from `self.rng` alone, and keep state on `self`."
# This is well above a half, the error rate of a rule that ignores the covariates where the arms cross.
MAX_ERROR_RATE = 0.8


@dataclass(frozen=True)
class PolicyUnderTest:
    """Holds a policy with its estimator, and generates studies that they accept."""

    policy: Policy
    covariates: tuple[str, ...]
    patients: int
    """Studies have enough patients to get well past the run-in."""
    arms: tuple[int, ...] = (2,)
    required: tuple[tuple[str, float], ...] = ()
    """The policy refuses a study that lacks these keys."""
    survival: bool = False
    """If this is true, the studies have times to an event."""

    def any_study(self) -> Strata:
        """Generate studies with any operations, and with degenerate populations among them."""
        return [self._tables(degenerate=True)]

    def observable_operations(self) -> Strata:
        """Generate studies with only those operations that a policy can observe."""
        return [self._tables().map(lambda table: self._keeping(table, *_OBSERVABLE))]

    def plain(self, *stresses: Callable[[Table], Table], arms: int = 2) -> Strata:
        """Generate studies with no operations, in one stratum for each of `stresses`, which changes them."""
        tables = replace(self, arms=(arms,))._tables().map(self._keeping)
        return [tables.map(partial(_stressed, stress)) for stress in stresses] or [tables]

    def pilot(self) -> Table:
        """Return one study with a large effect."""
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

    def single_study(self) -> Strata:
        """Give one study, with several covariates and as many arms as the plug-in takes."""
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


def piloted(
    tested: PolicyUnderTest, sized: Callable[[PolicyUnderTest], tuple[PolicyUnderTest, str]]
) -> tuple[PolicyUnderTest, str]:
    """Find by pilot trials what a plug-in needs of a study, and return that with any caution.

    `sized` runs the trials, and chooses the number of patients.
    """
    refusals = []
    for survival, required in product((False, True), ((), (("delta", 0.25),))):
        try:
            return sized(replace(tested, survival=survival, required=required))
        except Refused as refusal:
            refusals.append(refusal)
    raise uncheckable(refusals[0])


def degenerate_data_invariants(
    experiment: Callable[[Table], object], *, cure: str
) -> tuple[Invariant[PolicyUnderTest], ...]:
    """Build the invariants for degenerate data: no outcomes, an empty arm, constant covariates and ties."""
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


def learning_invariant(
    recommended: Callable[[Table, int], tuple[Integers, Integers]],
) -> Invariant[PolicyUnderTest]:
    """Build the invariant that a large effect is learned.

    `recommended` gives some new patients' arms, as learned in a replicate and as they should be.
    """

    def experiment(table: Table) -> None:
        if all((wrong := np.not_equal(*recommended(table, n)).mean()) > MAX_ERROR_RATE for n in range(2)):
            raise Violation(
                f"The effect is large and plain, yet {wrong:.0%} of new patients get the worse arm."
            )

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
    """Return a stress that sets both arms' formulas and the kind of outcome."""
    return lambda _: {
        "population.arms": {"control": control, "treated": treated},
        "population.outcome": outcome,
    }


def in_other_units(table: Table, scale: float, shift: float) -> Table:
    """Return the study with its normal outcome multiplied by `scale` and moved by `shift`."""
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
    """Describe the outcomes known on each arm, and name the invariant to blame if an arm has none."""
    counts = np.bincount(data.arm, minlength=len(arms))
    known = ", ".join(f"{count} on {arm}" for arm, count in zip(arms, counts, strict=True))
    lacking = "survives-one-sided-data" if counts.any() else "survives-no-data"
    return f"outcomes known: {known}", None if counts.all() else lacking


def _stressed(stress: Callable[[Table], Table], table: Table) -> Table:
    return changed(table, stress(table))


def _no_data(tested: PolicyUnderTest) -> Strata:
    return tested.plain(
        lambda _: {"operations.outcome_delay": "10 years"},
        lambda _: {"operations.dropout": 0.999},
        lambda _: {"operations.sites": [{"arrivals": 0}]},
    )


def _one_sided(tested: PolicyUnderTest) -> Strata:
    return replace(tested, patients=2 * tested.patients).plain(
        lambda _: {"operations.dropout": {"treated": 0.999}},
        lambda _: {"operations.dropout": {"control": 0.999}},
        lambda _: {"operations.randomization": {"kind": "simple", "ratio": [1, 100]}},
    )


def _constant_covariates(tested: PolicyUnderTest) -> Strata:
    def constant(which: slice) -> Callable[[Table], Table]:
        return lambda table: {
            f"population.covariates.{name}": CONSTANT
            for name in list(table["population"]["covariates"])[which]
        }

    return tested.plain(constant(slice(None)), constant(slice(1)), constant(slice(-1, None)))


def _ties(tested: PolicyUnderTest) -> Strata:
    def alike(table: Table) -> Table:
        return {f"population.covariates.{name}": "bernoulli" for name in table["population"]["covariates"]}

    exact, binary = {"kind": "normal", "sd": 0}, {"kind": "binary"}
    return tested.plain(
        with_means("1", "1", exact),
        with_means("0", "1", exact),
        with_means("0.05", "0.05", binary),
        with_means("0", "0.5", binary),
        alike,
    )


def _plain_effects(tested: PolicyUnderTest) -> Strata:
    def effect(treated: str, better: str, delta: float) -> Callable[[Table], Table]:
        def stress(table: Table) -> Table:
            first = next(iter(table["population"]["covariates"]))
            means = with_means("0", treated.format(first), {"kind": "normal", "sd": 0.25})(table)
            return means | {"population.better": better, "delta": delta, "checkpoints": []}

        return stress

    return tested.plain(
        effect("-3", "higher", 0.25), effect("-3", "lower", 2), effect("4 * {}", "higher", 0.25)
    )


def censoring_exemption(tested: PolicyUnderTest) -> str | None:
    """Say why the plug-in is exempt from the invariants of censoring, or return None if it is not."""
    if not tested.policy.estimator.handles_censoring:
        return "The estimator's handles_censoring is False."
    return None if tested.policy.traits().handles_censoring else "Its trait handles_censoring is False."


def with_survival(tested: PolicyUnderTest) -> PolicyUnderTest:
    """Switch to times to an event, with more patients, since a run-in counts only those with events."""
    return replace(tested, survival=True, patients=tested.patients * 3 // 2)


def censoring_invariants(
    finish: Callable[[Table], object], learning: Invariant[PolicyUnderTest]
) -> tuple[Invariant[PolicyUnderTest], ...]:
    """Build the invariants for a policy or an estimator that handles censoring."""
    return (
        Invariant(
            "survives-censoring",
            "Early in a trial nearly every time is censored, and an arm may have no event until its end.",
            _extreme_hazards,
            finish,
            censoring_exemption,
            needs=("runs",),
        ),
        replace(
            learning,
            name="heeds-censoring",
            why="Where `data.censored` is true, the event has yet to come. Take that time for an event, "
            "and an arm that loses more patients looks worse. Where lower is better, times come negated.",
            studies=_differential_censoring,
            exemption=censoring_exemption,
            needs=(*learning.needs, learning.name, "survives-censoring"),
        ),
    )


def exempt_survival_only(
    all_invariants: tuple[Invariant[PolicyUnderTest], ...], *names: str
) -> tuple[Invariant[PolicyUnderTest], ...]:
    """Exempt from the named invariants any plug-in that takes only times to an event."""

    def excuse(invariant: Invariant[PolicyUnderTest], tested: PolicyUnderTest) -> str | None:
        return "It takes only times to an event." if tested.survival else invariant.exemption(tested)

    return tuple(
        replace(each, exemption=partial(excuse, each)) if each.name in names else each
        for each in all_invariants
    )


def _extreme_hazards(tested: PolicyUnderTest) -> Strata:
    hazards = (("0", "0"), ("1", "0"), ("1000", "1000"))
    stresses = [with_means(control, treated, TIMES) for control, treated in hazards]
    return with_survival(tested).observable_operations() + replace(tested, survival=True).plain(*stresses)


def _differential_censoring(tested: PolicyUnderTest) -> Strata:
    """Generate studies in which the treated live longest, but are censored soonest."""

    def stress(better: str) -> Callable[[Table], Table]:
        keys = {"operations.dropout": {"treated": "35% / day"}, "population.better": better, "delta": 0.1}
        return lambda table: with_means("0.2", "0.02", TIMES)(table) | keys | {"checkpoints": []}

    return with_survival(tested).plain(stress("higher"), stress("lower"))
