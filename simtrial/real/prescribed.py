"""Analyse a patient file as its design prescribes, with the analysis that simulated trials get."""

import math
from dataclasses import dataclass

from simtrial.analysis.conclusions import Row, conclusions
from simtrial.analysis.final import FinalAnalysis
from simtrial.contracts import Policy
from simtrial.data.record import Record
from simtrial.engine.threads import one_thread
from simtrial.evaluation.measures import claims_of
from simtrial.protocol.plan import Plan
from simtrial.real.patient_file import Day, PatientFile
from simtrial.real.trial import RealTrial

_NEED_THE_LAST_LOOK = ("estimate_lower", "estimate_upper", "p")


@dataclass(frozen=True, kw_only=True)
class PrescribedAnalysis:
    row: Row
    """The columns of `trials` that a patient file determines."""
    looks: list[Row]
    """The rows of `looks`, for each look that has been reached."""
    notes: list[str]
    is_over: bool
    """Whether the design has reached its end. If not, the figures are those of the trial so far."""
    record: Record
    analysis: FinalAnalysis
    trial: RealTrial


def analyse_as_prescribed(
    file: PatientFile,
    plan: Plan,
    policy: Policy,
    *,
    until: Day = None,
    final: bool = False,
    replicate: int = 0,
) -> PrescribedAnalysis:
    """`until` is the day of the data cut. `final` says that the trial is over, though short of its plan."""
    with one_thread():
        trial = RealTrial(plan, policy, file, replicate=replicate)
        trial.run(None if until is None else file.calendar.day(until, "until"))
        committee, enrollment, awaited = trial.committee, trial.enrollment, trial.enrollment.pending
        trial.cut(is_final=final)
        record, kind = trial.recorder.record(), plan.setting.outcome
        is_between_looks = bool(committee and not committee.conclusion)
        rulings = committee.rulings if committee else []
        alpha = committee.sequential_alpha if committee and committee.conclusion else None
        analysis = FinalAnalysis(record, trial.design, rulings, alpha)
        closed_on = enrollment.closed_on if enrollment.stop_reason else trial.clock.day
        days = float(record.measurements.day.max(initial=closed_on))
        claims, effects = claims_of(plan, analysis), analysis.effects()
        if is_between_looks:
            concluded, looks = _so_far(trial)
            effects |= {name: math.nan for name in effects if name.split(":")[0] in _NEED_THE_LAST_LOOK}
        else:
            concluded, looks = analysis.conclusions(days)
    known, patients = record.data(kind), record.patients
    row = {
        "enrolled": len(trial.randomized),
        "screened": len(trial.screened),
        "cost": trial.ledger.total(closed_on) + trial.ledger.on_visits,
        "days": days,
        "observed": len(known),
        **kind.tallies(known),
        "enrollment_days": enrollment.closed_on,
        "stop_reason": enrollment.stop_reason,
        **concluded,
        "missed_look": bool(committee and committee.missed_look),
        **({"places_used": committee.places_used} if committee else {}),
        **effects,
        **claims,
        "ineligible": int((~patients.eligible).sum()),
        "turned_away": int((patients.eligible & ~patients.offered).sum()),
        # A file does not tell a time that was censored by loss from one that was censored by plan.
        **({"dropped_out": trial.recorder.lost} if kind.time_at_risk(0.0) is None else {}),
        "max_pending": enrollment.most_pending,
    }
    notes = trial.notes
    if awaited or not trial.is_over:
        notes.append(_unfinished(trial, awaited, is_between_looks))
    return PrescribedAnalysis(
        row=row,
        looks=looks,
        notes=notes,
        is_over=trial.is_over,
        record=record,
        analysis=analysis,
        trial=trial,
    )


def _so_far(trial: RealTrial) -> tuple[Row, list[Row]]:
    rulings = trial.committee.rulings if trial.committee else []
    columns, looks = conclusions(rulings) if rulings else ({"rejected": False, "looks": 0}, [])
    for look, assessment in zip(
        looks, (each for _, ruling in rulings for each in ruling.assessments), strict=True
    ):
        look["decision"] = assessment.decision
    return columns | {"conclusion": "continue"}, looks


def _unfinished(trial: RealTrial, awaited: int, is_between_looks: bool) -> str:
    state = (
        f"On {trial.file.calendar.text(trial.clock.day)}, {len(trial.randomized):,} of "
        f"{trial.plan.setting.patients:,} patients had been randomized and {awaited:,} were in follow-up."
    )
    if is_between_looks:
        return (
            f"{state} The next look has not been reached, so there is no verdict, interval or p-value. "
            "If its date has passed, give `until`. If the trial has ended short, give `final`."
        )
    is_settled = trial.is_over or trial.committee
    return state if is_settled else f"{state} The design's error rate holds only for one test, at the end."
