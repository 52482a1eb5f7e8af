"""Tests an estimator's invariants, each on one study. A fault raises a Violation."""

import numpy as np

from simtrial.contracts import Floats, Integers, Joint
from simtrial.protocol.plan import Plan
from simtrial.testing.families.estimator.fitting import Fitting, fitting
from simtrial.testing.families.learners import OTHER_UNITS, in_other_units
from simtrial.testing.invariants import Violation
from simtrial.testing.reproducibility import Trace, require_alike
from simtrial.testing.strategies import Table

# This tolerance is loose enough for single precision.
ROUNDING = 1e-4
ROUNDING_IN_OTHER_UNITS = 0.01
REFITS, NULL_TRIALS = 5, 8
# Two estimates of the same spread may differ by this factor.
SPREAD_RATIO = 1.5


def grow(table: Table) -> None:
    with fitting(table) as work:
        work.grow(first=1)


def predict(table: Table) -> None:
    with fitting(table) as work:
        means, spreads = work.grow()
        with work.asking():
            alone = np.asarray(work.model.means(work.x), dtype=float)
    require_alike({"a mean": means}, {"a mean": alone}, "From `predict` to `means`", ROUNDING)
    circumstance = "From `spreads[:, a, b]` to `spreads[:, b, a]`"
    require_alike({"a spread": spreads}, {"a spread": spreads.swapaxes(1, 2)}, circumstance, ROUNDING)


def impute(table: Table) -> None:
    with fitting(table) as work:
        work.impute(len(work.data) // 3)
        work.fit(work.data)


def follow(table: Table) -> None:
    with fitting(table) as work:
        for share in (0.1, 0.3, 0.6):
            work.fit(work.known_after(round(share * len(work.data)), share))
        work.fit(work.data)


def extend_follow_up(table: Table) -> None:
    with fitting(table) as work:
        fresh = work.fit(work.data).means
    horizon, error = work.horizon, _median(np.abs(fresh - work.truth))
    if work.estimator.gives_interval and error > horizon / 2:
        raise Violation(
            f"Its means miss the true ones by {error:.3g} in the median. The horizon is {horizon:g}."
        )
    with fitting(table) as work:
        early = work.fit(work.known_after(len(work.data), 0.2)).means
        later = work.fit(work.data).means
    if work.model is work.estimator and np.abs(later - fresh).mean() > 0.5 * np.abs(early - fresh).mean():
        raise Violation(
            "When the same patients had been followed five times as long, the means hardly moved."
        )


def trace(plan: Plan, replicate: int) -> Trace:
    means, spreads = Fitting(plan, replicate).grow()
    return {"a mean": means, "a spread": spreads}


def predict_in_other_batches(table: Table) -> None:
    with fitting(table) as work:
        whole = work.grow()
        for circumstance, rows in {
            "Asked again": slice(None),
            "With the patients in reverse order": slice(None, None, -1),
            "With the patient alone": slice(1),
        }.items():
            with work.asking():
                means, spreads = (np.asarray(each, dtype=float) for each in work.model.predict(work.x[rows]))
            for label, before, after in (
                ("a mean", whole.means, means),
                ("a spread", whole.spreads, spreads),
            ):
                patched = before.copy()
                patched[rows] = after
                require_alike({label: before}, {label: patched}, circumstance, ROUNDING)


def recommended(table: Table, replicate: int) -> tuple[Integers, Integers]:
    with fitting(table, replicate) as work:
        costs = work.setting.costs
        return (work.grow().means - costs).argmax(axis=1), (work.truth - costs).argmax(axis=1)


def refit_same_rows(table: Table) -> None:
    with fitting(table) as work:
        first = work.fit(work.data[: len(work.data) // 2])
        was_fitted = work.model is work.estimator
        whole = work.fit(work.data)
        if was_fitted and np.array_equal(first.means, whole.means) and work.estimator.gives_interval:
            raise Violation("A second `fit`, with twice as many outcomes, changed no mean.")
        for _ in range(REFITS):
            again = work.fit(work.data)
    before, after = (_median(each.spreads[:, 0, 1]) for each in (whole, again))
    if after * SPREAD_RATIO < before:
        raise Violation(
            f"{REFITS} more fits to the same rows took the spread from {before:.3g} to {after:.3g}."
        )


def check_null_coverage(table: Table) -> None:
    covered = []
    for replicate in range(NULL_TRIALS):
        with fitting(table, replicate) as work:
            means, spreads = work.fit(work.data)
        width = max(work.estimator.default_width, 1.96)
        covered.append(np.abs(means[:, 1] - means[:, 0]) <= width * spreads[:, 0, 1])
        if np.sum(covered) >= 0.5 * NULL_TRIALS * len(means):
            return
    raise Violation(
        f"With no effect at all, the contrast ± {width:g} spreads held 0 for {np.mean(covered):.0%} of "
        f"patients, over {NULL_TRIALS} trials."
    )


def change_units(table: Table) -> None:
    def departs(scale: float, shift: float, replicate: int) -> bool:
        with fitting(table, replicate) as one:
            means, spreads = one.grow()
        with fitting(in_other_units(table, scale, shift), replicate) as other:
            moved = other.grow()
        allowed = ROUNDING_IN_OTHER_UNITS * one.data.outcome.std() if len(one.data) > 1 else np.inf
        restored = (moved.means - one.setting.sign * shift) / scale
        return not (
            np.allclose(restored, means, atol=allowed)
            and np.allclose(moved.spreads / scale, spreads, atol=allowed)
        )

    for scale, shift in OTHER_UNITS:
        # Rounding may tip a close choice in one trial. A dependence on units shows in the next too.
        if departs(scale, shift, 0) and departs(scale, shift, 1):
            raise Violation(
                f"With the outcome times {scale:g}, plus {shift}, the predictions did not follow."
            )


def compare_joint(table: Table) -> None:
    with fitting(table) as work:
        means, spreads = work.grow()
        with work.asking():
            joint, part = work.model.joint_posterior(work.x), work.model.joint_posterior(work.x[:3])
    if joint is None or part is None:
        return
    joint, part = (Joint(*(np.asarray(each, dtype=float) for each in answer)) for answer in (joint, part))
    require_alike({"a mean": means}, {"a mean": joint.means}, "From `predict` to `joint_posterior`", ROUNDING)
    require_alike(
        {"a loading": joint.loadings[:3]}, {"a loading": part.loadings}, "Asked for fewer patients", ROUNDING
    )
    implied = _median(np.linalg.norm(joint.loadings[:, 1] - joint.loadings[:, 0], axis=1))
    stated = _median(spreads[:, 0, 1])
    if np.isfinite(stated) and not stated / SPREAD_RATIO <= implied <= stated * SPREAD_RATIO:
        raise Violation(
            f"The loadings give the contrast a spread of {implied:.3g}, and `predict` {stated:.3g}."
        )
    noise, variance = _median(joint.noise), table["population"]["outcome"]["sd"] ** 2
    if not variance / 4 <= noise <= variance * 4:
        raise Violation(
            f"`noise` is {noise:.3g}, where the outcome's variance about its mean is {variance:g}."
        )


def _median(figures: Floats) -> float:
    return float(np.median(figures))
