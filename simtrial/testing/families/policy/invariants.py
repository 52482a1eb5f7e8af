"""Lists the invariants of a policy, each with its reason, its studies and its experiment."""

from collections.abc import Callable
from dataclasses import replace

from simtrial.contracts import Policy
from simtrial.contracts.setting import RUN_IN
from simtrial.contracts.validation import plug_in_at_fault
from simtrial.testing.families import learners
from simtrial.testing.families.learners import PILOT_PATIENTS, PolicyUnderTest
from simtrial.testing.families.policy import experiments
from simtrial.testing.families.policy.watching import probabilities_of
from simtrial.testing.invariants import Family, Invariant, Strata, Violation
from simtrial.testing.rehearsal import rehearsal_invariants
from simtrial.testing.reproducibility import reproducibility_invariants
from simtrial.testing.strategies import Table


def _prepare(policy: Policy, covariates: tuple[str, ...]) -> tuple[PolicyUnderTest, str]:
    with plug_in_at_fault(policy):
        policy.traits()
    return learners.piloted(PolicyUnderTest(policy, covariates, patients=0), _sized)


def _sized(tested: PolicyUnderTest) -> tuple[PolicyUnderTest, str]:
    run_in, caution = _run_in(tested), ""
    if run_in is None and tested.policy.traits().adaptive:
        caution = (
            f"Caution: its chances never varied in a trial of {PILOT_PATIENTS[-1]} patients. "
            "If its run-in is longer than that, shorten it and check again."
        )
    return replace(tested, patients=max(run_in or 0, RUN_IN) * 6 // 5 + 25), caution


def _run_in(tested: PolicyUnderTest) -> int | None:
    """Count the outcomes that the policy knew when its probabilities first varied in a pilot trial."""
    for patients in PILOT_PATIENTS:
        try:
            trial = experiments.run(replace(tested, patients=patients).pilot())
        except Violation as violation:
            return violation.outcomes_known
        for decision, known in zip(trial.decisions, trial.outcomes_known, strict=True):
            if decision.stop or probabilities_of(decision) != probabilities_of(trial.decisions[0]):
                return known
    return None


def _unless(trait: str, claim: bool) -> Callable[[PolicyUnderTest], str | None]:
    def exemption(tested: PolicyUnderTest) -> str | None:
        return (
            None if getattr(tested.policy.traits(), trait) == claim else f"Its trait {trait} is {not claim}."
        )

    return exemption


def _late_outcomes(tested: PolicyUnderTest) -> Strata:
    def late(**keys: object) -> Callable[[Table], Table]:
        delay = {"kind": "uniform", "low": 0, "high": tested.patients // 2}
        return lambda table: {"operations": table["operations"] | {"outcome_delay": delay} | keys}

    return replace(tested, patients=tested.patients * 5 // 4).plain(
        late(dropout=0.1),
        late(pending="impute"),
        late(pending="pause", update_every=10),
        late(update_every="2 weeks"),
    )


def _plain_or_survival(tested: PolicyUnderTest) -> Strata:
    return tested.plain() + (
        [] if learners.censoring_exemption(tested) else learners.with_survival(tested).plain()
    )


_REPEATS = ("repeatable",)
_LEARNING = learners.learning_invariant(experiments.recommended)

_INVARIANTS: tuple[Invariant[PolicyUnderTest], ...] = (
    Invariant(
        "runs",
        "A policy must get through an ordinary study, and learn a rule from it.",
        PolicyUnderTest.plain,
        experiments.finish,
    ),
    *learners.degenerate_data_invariants(
        experiments.finish, cure="Enroll, and leave the interval unbounded."
    ),
    Invariant(
        "survives-late-outcomes",
        "Real outcomes come late, out of order, in groups or never, so fewer are known than were randomized.",
        _late_outcomes,
        experiments.finish,
    ),
    Invariant(
        "several-arms",
        "Studies with more than two arms accept this policy, so it must run there and heed every arm.",
        lambda tested: replace(tested, patients=tested.patients * 5 // 4).plain(arms=3),
        experiments.move_each_arm,
        _unless("several_arms", True),
        once_passed=lambda tested: replace(tested, arms=(2, 2, 3)),
    ),
    Invariant(
        "valid-probabilities",
        "The engine tosses its coins with these numbers: each must lie from 0 to 1, and the arms' sum to 1.",
        PolicyUnderTest.any_study,
        experiments.finish,
    ),
    Invariant(
        "ordered-intervals",
        "The log and the plots show these as the reason for each decision. Their order is "
        "Decision(probability, estimate, lower, upper).",
        PolicyUnderTest.plain,
        experiments.check_interval_order,
    ),
    Invariant(
        "inputs-unchanged",
        "Patients, evidence and options are the trial's record, and results are reported against them. "
        "Work on a copy, and keep state in attributes of its own.",
        PolicyUnderTest.observable_operations,
        experiments.guard_inputs,
    ),
    *reproducibility_invariants(
        experiments.trace,
        PolicyUnderTest.observable_operations,
        PolicyUnderTest.single_study,
        cure=learners.OWN_RANDOMNESS,
    ),
    Invariant(
        "rule-sees-only-its-data",
        "`rule` is called after the trial, once for each checkpoint. What it takes from anywhere but `data` "
        "comes from that checkpoint's future, and makes a small trial look as good as a large one.",
        _plain_or_survival,
        experiments.compare_with_shorter_trial,
        needs=_REPEATS,
    ),
    _LEARNING,
    *learners.censoring_invariants(experiments.finish, _LEARNING),
    Invariant(
        "honest-probabilities",
        "Estimates are weighted by the logged probability, so it must be the patient's real chance. "
        "Return that chance, and let the engine toss the coin.",
        PolicyUnderTest.observable_operations,
        experiments.ask_again,
        needs=_REPEATS,
    ),
    Invariant(
        "positive-chance",
        "The whole population's average effect cannot be estimated if some patients could never be enrolled.",
        PolicyUnderTest.observable_operations,
        experiments.check_positivity,
        _unless("positive_chance", True),
    ),
    Invariant(
        "unit-invariant",
        "Users count on the same trial whether the outcome is in grams or in kilograms.",
        PolicyUnderTest.observable_operations,
        experiments.change_units,
        _unless("unit_invariant", True),
        needs=_REPEATS,
    ),
    Invariant(
        "arm-name-invariant",
        "Real trials call their arms anything. The control is the first, whatever its name.",
        PolicyUnderTest.observable_operations,
        experiments.rename_arms,
        _unless("arm_name_invariant", True),
        needs=_REPEATS,
    ),
    Invariant(
        "size-independent",
        "A checkpoint is reported as a trial planned to end there. If decisions depend on "
        "`setting.patients`, declare Traits(size_dependent=True).",
        PolicyUnderTest.observable_operations,
        experiments.enlarge_sample_size,
        _unless("size_dependent", False),
        needs=_REPEATS,
    ),
    Invariant(
        "ignores-outcomes",
        "A policy that declares adaptive=False is never paused for outcomes, so it must not use them.",
        PolicyUnderTest.observable_operations,
        experiments.change_outcomes,
        _unless("adaptive", False),
        needs=_REPEATS,
    ),
    *rehearsal_invariants(PolicyUnderTest.observable_operations),
)

_NEED_PLAIN_OUTCOMES = (
    "survives-late-outcomes",
    "several-arms",
    "learns-the-better-arm",
    "unit-invariant",
    "ignores-outcomes",
)

FAMILY = Family("policy", Policy, _prepare, learners.exempt_survival_only(_INVARIANTS, *_NEED_PLAIN_OUTCOMES))
