"""Lists the invariants of an estimator, each with its reason, its studies and its experiment."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from simtrial.contracts import Estimator, Model, Policy
from simtrial.testing.families import learners
from simtrial.testing.families.estimator import experiments
from simtrial.testing.families.estimator.fitting import fitting
from simtrial.testing.families.learners import PILOT_PATIENTS, PolicyUnderTest
from simtrial.testing.invariants import Family, Invariant, Refused, Strata, Violation, plan_of
from simtrial.testing.reproducibility import reproducibility_invariants


def _prepare(estimator: Estimator, covariates: tuple[str, ...]) -> tuple[PolicyUnderTest, str]:
    """The experiments call the estimator themselves. The policy is for whoever runs a failing study."""
    reader = {"kind": "multi-arm", "run_in": 0} if estimator.gives_interval else {"kind": "everyone"}
    policy = Policy.model_validate(reader | {"estimator": estimator})
    return learners.piloted(PolicyUnderTest(policy, covariates, patients=0), _sized)


def _sized(tested: PolicyUnderTest) -> tuple[PolicyUnderTest, str]:
    """So that it can be fitted well before a trial ends."""
    for patients in PILOT_PATIENTS:
        tested = replace(tested, patients=patients)
        try:
            with fitting(tested.pilot()) as work, work.asking():
                if work.estimator.can_fit(work.data[: patients // 2]):
                    return tested, ""
        except Violation:
            return tested, ""
    return (
        tested,
        f"Caution: `can_fit` was still false with {patients // 2} outcomes, so little was checked.",
    )


def _no_effect(tested: PolicyUnderTest, noises: tuple[float, ...] = (0.1, 10)) -> Strata:
    """Far from 1, the noise's variance cannot pass for its standard deviation."""
    return tested.plain(*(learners.with_means("0", "0", {"kind": "normal", "sd": sd}) for sd in noises))


def _refuses_three_arms(tested: PolicyUnderTest) -> str | None:
    table = tested.pilot()
    table["population"]["arms"]["third"] = "0"
    try:
        with suppress(Violation):
            plan_of(table)
    except Refused as refusal:
        return f"It refuses three arms: {refusal}"
    return None


def _gives_no_interval(tested: PolicyUnderTest) -> str | None:
    return None if tested.policy.estimator.gives_interval else "Its gives_interval is False."


def _has_units(tested: PolicyUnderTest) -> str | None:
    return None if tested.policy.estimator.unit_invariant() else "Its unit_invariant() is False."


def _has_no_joint(tested: PolicyUnderTest) -> str | None:
    is_inherited = type(tested.policy.estimator).joint_posterior is Model.joint_posterior
    return "It defines no joint_posterior." if is_inherited else None


_REPEATS = ("repeatable",)
_LEARNING = learners.learning_invariant(experiments.recommended)

_INVARIANTS: tuple[Invariant[PolicyUnderTest], ...] = (
    Invariant(
        "runs",
        "An estimator is fitted again and again as a trial grows, from the moment that `can_fit` allows. "
        "It never gives NaN: an unknown spread is infinite.",
        PolicyUnderTest.plain,
        experiments.grow,
    ),
    *learners.degenerate_data_invariants(experiments.grow, cure="Say in `can_fit` what data it needs."),
    Invariant(
        "survives-imputed-outcomes",
        'With pending = "impute", a deep copy of the fitted estimator is fitted to its own guesses.',
        PolicyUnderTest.plain,
        experiments.impute,
    ),
    Invariant(
        "valid-predictions",
        "Policies index these arrays unchecked. Means are patients by arms, and spreads are patients by "
        "arms by arms, for the contrast of each pair.",
        PolicyUnderTest.any_study,
        experiments.predict,
    ),
    Invariant(
        "several-arms",
        "Studies with more than two arms accept this estimator. Serve them, or refuse them in `check`.",
        partial(PolicyUnderTest.plain, arms=3),
        experiments.predict,
        _refuses_three_arms,
        needs=("runs", "valid-predictions"),
    ),
    Invariant(
        "inputs-unchanged",
        "The data and the options are the trial's record. Work on a copy.",
        PolicyUnderTest.plain,
        experiments.grow,
    ),
    *reproducibility_invariants(
        experiments.trace, PolicyUnderTest.plain, PolicyUnderTest.single_study, cure=learners.OWN_RANDOMNESS
    ),
    Invariant(
        "patient-by-patient",
        "A policy asks about one patient, and scoring about thousands at once. Both must meet the same "
        "model, so settle scaling and random draws in `fit`.",
        PolicyUnderTest.plain,
        experiments.predict_in_other_batches,
        needs=_REPEATS,
    ),
    Invariant(
        "counts-each-outcome-once",
        "Each call of `fit` brings all the rows so far, the old and the new.",
        PolicyUnderTest.plain,
        experiments.refit_same_rows,
        needs=_REPEATS,
        shrinks=False,
    ),
    _LEARNING,
    *learners.censoring_invariants(experiments.follow, _LEARNING),
    Invariant(
        "follows-time-at-risk",
        "Between two fits, a patient's time may grow or end in an event, so a fit cannot just append rows. "
        "Means are restricted mean times, in the outcome's unit and times `setting.sign`.",
        lambda tested: learners.with_survival(tested).plain(),
        experiments.extend_follow_up,
        learners.censoring_exemption,
        needs=("survives-censoring", "heeds-censoring"),
        shrinks=False,
    ),
    Invariant(
        "honest-spreads",
        "A policy turns away the patients of whom the model is sure. A spread is like the contrast's "
        "standard error, not its variance.",
        _no_effect,
        experiments.check_null_coverage,
        _gives_no_interval,
        needs=("counts-each-outcome-once",),
        shrinks=False,
    ),
    Invariant(
        "unit-invariant",
        "Policies pass this claim on, and users count on the same trial in grams as in kilograms.",
        PolicyUnderTest.plain,
        experiments.change_units,
        _has_units,
        needs=_REPEATS,
    ),
    Invariant(
        "joint-agrees",
        "Policies take covariances from the loadings of separate calls, so `joint_posterior` must keep "
        "its factors until the next fit, and describe the same model as `predict`.",
        partial(_no_effect, noises=(10,)),
        experiments.compare_joint,
        _has_no_joint,
        needs=(*_REPEATS, "patient-by-patient"),
        shrinks=False,
    ),
)
_NEED_PLAIN_OUTCOMES = (
    "survives-imputed-outcomes",
    "learns-the-better-arm",
    "honest-spreads",
    "unit-invariant",
    "joint-agrees",
)

FAMILY = Family(
    "estimator", Estimator, _prepare, learners.exempt_survival_only(_INVARIANTS, *_NEED_PLAIN_OUTCOMES)
)
