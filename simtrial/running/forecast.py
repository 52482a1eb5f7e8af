"""A warning, before it starts, that a run would take hours."""

from collections.abc import Iterator

from simtrial.contracts import kinds
from simtrial.study.plan import Plan

WARN_FROM_HOURS = 1
# Refits as the sample grows, and the updates between them, in units of the last fit.
FITS_WHILE_ADAPTING = 3


def slow_run_warnings(plans: list[Plan], workers: int) -> Iterator[str]:
    hours: dict[str, float] = {}
    for plan in plans:
        arms, trials = len(plan.setting.arms), plan.study.replicates * len(plan.folds)
        for policy in plan.study.policies.values():
            sizes = (
                plan.checkpoints + [plan.setting.patients] * FITS_WHILE_ADAPTING * policy.traits().adaptive
            )
            seconds = (
                policy.estimator.cubic_seconds * sum((size / arms / 1000) ** 3 for size in sizes) * arms / 2
            )
            name = kinds.name_of("estimators", type(policy.estimator))
            hours[name] = hours.get(name, 0) + seconds * trials / workers / 3600
    for name, total in hours.items():
        if total >= WARN_FROM_HOURS:
            yield (
                f"The time that the estimator {name!r} takes grows with the cube of the patients: expect "
                f"roughly {total:,.0f} hours or more. With 'joint-gp' it grows only in proportion to them."
            )
