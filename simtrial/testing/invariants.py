"""The invariants: each one's name, why it matters, the studies that strain it and the experiment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from simtrial.contracts import Policy, Traits
from simtrial.study.editing import changed
from simtrial.testing import experiments
from simtrial.testing.strategies import CONSTANT, Table, populations, studies

# The operations that a policy can sense. The others could only end a trial within its run-in.
_SENSED = ("outcome_delay", "update_every", "pending", "dropout", "randomization", "consent")
SCREENINGS_A_PLACE = 3

# Each kind of study is searched in its turn, so that a few examples cannot miss one.
Kinds = list[SearchStrategy[Table]]


@dataclass(frozen=True)
class Subject:
    """A policy, and what it takes to put it to work."""

    policy: Policy
    covariates: tuple[str, ...]
    patients: int
    """Enough to get well past its run-in."""
    arms: tuple[int, ...] = (2,)
    required: tuple[tuple[str, float], ...] = ()
    """Keys without which it refuses a study."""

    def any_study(self) -> Kinds:
        return [self._tables(degenerate=True)]

    def unhurried(self) -> Kinds:
        return [self._tables().map(lambda table: self._keeping(table, *_SENSED))]

    def plain(self, *strains: Callable[[Table], Table], arms: int = 2) -> Kinds:
        """Studies with no operations, and a kind of study for the changes that each of `strains` asks for."""
        tables = replace(self, arms=(arms,))._tables().map(self._keeping)
        return [tables.map(partial(_strained, strain)) for strain in strains] or [tables]

    def _tables(self, *, degenerate: bool = False) -> SearchStrategy[Table]:
        population = st.sampled_from(self.arms).flatmap(
            lambda arms: populations(arms=arms, covariates=self.covariates, degenerate=degenerate)
        )
        tables = studies({"checked": self.policy}, patients=st.just(self.patients), population=population)
        return tables.map(self._completed)

    def _completed(self, table: Table) -> Table:
        limit = {"max_screened": SCREENINGS_A_PLACE * self.patients}
        return dict(self.required) | table | {"operations": limit | table["operations"]}

    def _keeping(self, table: Table, *keys: str) -> Table:
        kept = {key: value for key, value in table["operations"].items() if key in keys}
        return self._completed(table | {"operations": kept, "costs": {}})


@dataclass(frozen=True)
class Invariant:
    name: str
    why: str
    studies: Callable[[Subject], Kinds] = Subject.unhurried
    experiment: Callable[[Table], None] = experiments.finish
    trait: tuple[str, bool] | None = None
    """It holds only for a policy whose trait has this value."""
    needs: tuple[str, ...] = ()
    """If one of these fails, this could only fail for the same cause."""

    def applies_to(self, traits: Traits) -> bool:
        return self.trait is None or getattr(traits, self.trait[0]) == self.trait[1]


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
    def tied(control: str, treated: str, outcome: Table) -> Callable[[Table], Table]:
        return lambda _: {
            "population.arms": {"control": control, "treated": treated},
            "population.outcome": outcome,
        }

    def alike(table: Table) -> Table:
        return {f"population.covariates.{name}": "bernoulli" for name in table["population"]["covariates"]}

    exact, binary = {"kind": "normal", "sd": 0}, {"kind": "binary"}
    return subject.plain(
        tied("1", "1", exact),
        tied("0", "1", exact),
        tied("0.05", "0.05", binary),
        tied("0", "0.5", binary),
        alike,
    )


def _late_outcomes(subject: Subject) -> Kinds:
    def late(**keys: object) -> Callable[[Table], Table]:
        delay = {"kind": "uniform", "low": 0, "high": subject.patients // 2}
        return lambda table: {"operations": table["operations"] | {"outcome_delay": delay} | keys}

    return replace(subject, patients=subject.patients * 5 // 4).plain(
        late(dropout=0.1),
        late(pending="impute"),
        late(pending="pause", update_every=10),
        late(update_every="2 weeks"),
    )


_REPEATS = ("repeatable",)

INVARIANTS = (
    Invariant(
        "runs", "A policy must get through an ordinary study, and learn a rule from it.", Subject.plain
    ),
    Invariant(
        "survives-no-data",
        "Every trial starts with no outcomes, and some end so. Enroll, and leave the interval unbounded.",
        _no_data,
    ),
    Invariant(
        "survives-one-sided-data",
        "Chance, dropout or an unequal ratio can leave an arm without outcomes, even after the run-in.",
        _one_sided,
    ),
    Invariant(
        "survives-constant-covariates",
        "In a small trial, a rare category or a narrow eligibility rule makes a covariate constant.",
        _constant_covariates,
    ),
    Invariant(
        "survives-ties",
        "With a rare event, all the outcomes so far are often equal, and their variance is 0.",
        _ties,
    ),
    Invariant(
        "survives-late-outcomes",
        "Real outcomes come late, out of order, in groups or never, so fewer are known than were randomized.",
        _late_outcomes,
    ),
    Invariant(
        "several-arms",
        "Studies with more than two arms accept this policy, so it must run there and heed every arm.",
        lambda subject: replace(subject, patients=subject.patients * 5 // 4).plain(arms=3),
        experiments.move_each_arm,
        trait=("several_arms", True),
    ),
    Invariant(
        "valid-probabilities",
        "The engine tosses its coins with these numbers: each must lie from 0 to 1, and the arms' sum to 1.",
        Subject.any_study,
    ),
    Invariant(
        "inputs-unchanged",
        "Patients, evidence and options are the trial's record, and results are reported against them. "
        "Work on a copy, and keep state in attributes of its own.",
    ),
    Invariant(
        "repeatable",
        "Nobody can reproduce or resume a run unless the seed fixes it. Draw from `self.rng` alone, "
        "and keep state on `self`.",
        experiment=experiments.repeat,
    ),
    Invariant(
        "no-leaked-state",
        "Trials that share state are not independent, and their results depend on the number of workers. "
        "Set state up in `start`, not on the class or in the module.",
        experiment=experiments.follow_another_trial,
        needs=_REPEATS,
    ),
    Invariant(
        "honest-probabilities",
        "Estimates are weighted by the logged probability, so it must be the patient's real chance. "
        "Return that chance, and let the engine toss the coin.",
        experiment=experiments.ask_again,
        needs=_REPEATS,
    ),
    Invariant(
        "positive-chance",
        "The whole population's average effect cannot be estimated if some patients could never be enrolled.",
        experiment=experiments.look_for_zero,
        trait=("positive_chance", True),
    ),
    Invariant(
        "unit-invariant",
        "Users count on the same trial whether the outcome is in grams or in kilograms.",
        experiment=experiments.change_units,
        trait=("unit_invariant", True),
        needs=_REPEATS,
    ),
    Invariant(
        "arm-name-invariant",
        "Real trials call their arms anything. The control is the first, whatever its name.",
        experiment=experiments.rename_arms,
        trait=("arm_name_invariant", True),
        needs=_REPEATS,
    ),
    Invariant(
        "size-independent",
        "A checkpoint is reported as a trial planned to end there. If decisions depend on "
        "`setting.patients`, declare Traits(size_dependent=True).",
        experiment=experiments.plan_more,
        trait=("size_dependent", False),
        needs=_REPEATS,
    ),
    Invariant(
        "ignores-outcomes",
        "A policy that declares adaptive=False is never paused for outcomes, so it must not use them.",
        experiment=experiments.change_outcomes,
        trait=("adaptive", False),
        needs=_REPEATS,
    ),
)
