"""Before a run starts, refuse it if it cannot finish, and warn if it would take hours."""

import os
from collections.abc import Iterator

from simtrial.errors import InputError
from simtrial.parsing import kinds
from simtrial.protocol.plan import Plan

WARN_FROM_HOURS = 1
# Refits as the sample grows, and the updates between them, in units of the last fit.
FITS_WHILE_ADAPTING = 3
# Their tables alone take some gigabytes of memory.
MOST_TRIALS = 5_000_000
# An exact fit holds a square matrix for each arm, and about this many more while it works.
WORKING_MATRICES = 2
MOST_MEMORY = 64e9


def refuse_the_impossible(plans: list[Plan], trials: int, is_local: bool) -> None:
    if trials > MOST_TRIALS:
        raise InputError(
            f"this study has {trials:,} trials (replicates by variants, policies and any folds), and a run "
            f"can hold {MOST_TRIALS:,}. Ask for fewer replicates, or a smaller grid."
        )
    memory = MOST_MEMORY
    if is_local and hasattr(os, "sysconf"):
        memory = min(memory, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for plan in plans:
        arms, patients = len(plan.setting.arms), plan.setting.patients
        needed = 8 * (patients / arms) ** 2 * (arms + WORKING_MATRICES)
        for name, policy in plan.study.policies.items():
            if policy.estimator.cubic_seconds and needed > memory:
                raise InputError(
                    f"policies.{name}: the estimator {kinds.name_of('estimators', type(policy.estimator))!r} "
                    f"would need about {needed / 1e9:,.0f} GB of memory for {patients:,} patients. "
                    "Use 'joint-gp', or fewer patients."
                )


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
