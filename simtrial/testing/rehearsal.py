"""Requires that a simulated trial, written as a patient file, is decided and analysed as it was simulated."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simtrial.contracts import Policy
from simtrial.engine.flow import Trial, conduct
from simtrial.engine.threads import one_thread
from simtrial.evaluation.measures import measure
from simtrial.protocol.plan import Plan
from simtrial.real.coins import SecretKey
from simtrial.real.columns import SECOND_ARM, column_of
from simtrial.real.exporting import patient_file_of
from simtrial.real.patient_file import read_patient_file
from simtrial.real.prescribed import analyse_as_prescribed
from simtrial.real.trial import RealTrial
from simtrial.testing.invariants import Invariant, S, Strata, Violation, during, plan_of
from simtrial.testing.isolation import isolated
from simtrial.testing.strategies import Table, horizon_of

_KEY = SecretKey(b"a rehearsal has no secrets")
_CHANCES = ["enroll_probability", "arm_probability"]
# No file shows the day on which it became clear that nobody else would come.
_NEED_THE_CLOSING_DAY = ("enrollment_days", "stop_reason", "cost", "days")


def require_same_analysis(table: Table) -> None:
    """Require that the analysis of a trial's patient file gives that trial's row and its looks."""
    with isolated(table), one_thread(), during("the analysis of a trial's patient file"):
        plan = plan_of(table)
        trial = conduct(plan, _policy(plan), 0, None)
        expected, file = measure(trial), read_patient_file(_file(trial), plan)
        is_short = trial.enrollment.stop_reason == "exhausted"
        found = analyse_as_prescribed(file, plan, _policy(plan), until=trial.clock.day, final=is_short)
    ignored = _NEED_THE_CLOSING_DAY if is_short else ()
    _require_equal(found.row, expected.row, ignored)
    for look, expected_look in zip(found.looks, expected.looks, strict=True):
        _require_equal(look, expected_look, ignored)


def require_same_chances(table: Table) -> None:
    """Require that deciding a trial's patient file, as it stood, gives the chances that the engine used."""
    with isolated(table), one_thread(), during("deciding a trial's patient file"):
        plan = plan_of(table)
        trial = conduct(plan, _policy(plan), 0, None)
        whole = _file(trial)
        # First every chance, given what became of each patient. Then one patient's, on their own day.
        asked = [whole.assign(**dict.fromkeys(_CHANCES, np.nan))]
        if len(whole):
            stood = _file(trial, until=whole["screened_on"].iloc[3 * len(whole) // 4])
            undecided = [*_CHANCES, "offered", "arm", "outcome_on", "outcome", "censored"]
            asked.append(stood.mask(np.outer(stood.index == stood.index[-1], stood.columns.isin(undecided))))
        for file in asked:
            real = RealTrial(plan, _policy(plan), read_patient_file(file, plan), _KEY)
            real.run()
            for row, answers in real.answers.items():
                used = whole.iloc[row - 1].to_dict()
                is_same_arm = answers.get("arm", used["arm"]) == used["arm"]
                _require_equal({n: answers[n] for n in _CHANCES[: 1 + is_same_arm] if n in answers}, used)
            if unanswered := set(file.index[file["enroll_probability"].isna()] + 1) - set(real.answers):
                raise Violation(f"Row {min(unanswered)} of the trial's patient file was left undecided.")
        if plan.setting.second and len(whole):
            _require_same_second_stage(plan, stood)


def _require_same_second_stage(plan: Plan, stood: pd.DataFrame) -> None:
    """Of those whose last step is the second randomization's visit, the engine's must be drawn an arm."""
    later = [column_of(visit.name) for visit in plan.setting.visits[plan.setting.second_stage.after + 1 :]]
    is_waiting = stood[["outcome_on", *later]].isna().all(axis=1)
    asked = stood.assign(**{SECOND_ARM: stood[SECOND_ARM].mask(is_waiting)})
    real = RealTrial(plan, _policy(plan), read_patient_file(asked, plan), _KEY)
    real.run()
    drawn = {row for row, answers in real.answers.items() if SECOND_ARM in answers}
    if differing := drawn ^ set(stood.index[is_waiting & stood[SECOND_ARM].notna()] + 1):
        raise Violation(f"Row {min(differing)} is randomized again in only one of the trial and its file.")


def _policy(plan: Plan) -> Policy:
    return next(iter(plan.study.policies.values()))


def _file(trial: Trial, until: float | None = None) -> pd.DataFrame:
    levels = trial.plan.coding.levels
    log = trial.events({name: pa.string() if own else pa.float64() for name, own in levels.items()})
    has_censoring = horizon_of(trial.plan.setting) is not None
    visits = [visit.name for visit in trial.plan.setting.visits]
    return patient_file_of(
        log.to_pandas(),
        levels,
        visits,
        has_censoring=has_censoring,
        has_second=bool(trial.plan.setting.second),
        until=until,
    )


def _require_equal(
    found: Mapping[str, Any], expected: Mapping[Any, Any], ignored: tuple[str, ...] = ()
) -> None:
    for name, value in found.items():
        other: Any = expected.get(name)
        is_number = isinstance(value, float) and isinstance(other, float | int)
        is_same = np.isclose(value, other, rtol=1e-6, equal_nan=True) if is_number else value == other
        if not (is_same or name in ignored):
            raise Violation(
                f"`{name}` was {other} in the simulated trial, and {value} from its patient file."
            )


def rehearsal_invariants(studies: Callable[[S], Strata]) -> tuple[Invariant[S], ...]:
    """Build the invariants by which a plug-in can run a real trial."""
    cure = "Use nothing but the arguments that it is given, `self.setting` and `self.rng`."
    needs = ("runs", "inputs-unchanged", "repeatable", "no-leaked-state")
    return (
        Invariant(
            "decides-as-simulated",
            f"`simtrial decide` must give real patients the chances that were simulated. {cure}",
            studies,
            require_same_chances,
            needs=needs,
        ),
        Invariant(
            "analyses-as-simulated",
            f"`simtrial analyse` must give a real trial the analysis that was simulated. {cure}",
            studies,
            require_same_analysis,
            needs=needs,
        ),
    )
