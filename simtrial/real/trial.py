"""Take a real trial's patients through the engine's office, in the order that their file gives.

What the file says has happened stands. Where the design would have done otherwise, a note says so.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import simpy

from simtrial.contracts import Decision, Ending, Policy
from simtrial.data.reading import cells
from simtrial.engine.clock import Alarm, Routine, Steps, Turn
from simtrial.engine.office import TrialOffice
from simtrial.engine.patients import Patient, RandomDraws, batch_of
from simtrial.engine.randomization import landing
from simtrial.engine.sites import OpenSite
from simtrial.errors import InputError
from simtrial.protocol import criteria
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.operations import Site
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.real.coins import SecretKey
from simtrial.real.columns import SECOND_ARM, TIMES
from simtrial.real.patient_file import PatientFile
from simtrial.real.second_stage import SecondDesk

# A trial's system may keep a chance to three decimals.
ROUNDING = 1e-3
_NO_DRAWS = RandomDraws(**dict.fromkeys(RandomDraws.__slots__, repeat(0.0)))


class RealTrial(TrialOffice):
    """With a `key`, it decides the undecided rows. Without one, it leaves them out."""

    def __init__(
        self, plan: Plan, policy: Policy, file: PatientFile, key: SecretKey | None = None, replicate: int = 0
    ) -> None:
        """`replicate` picks the study's draws that are no secret, such as a bootstrap's resamples."""
        streams = Streams(plan.study.seed, replicate)
        super().__init__(plan, policy, streams)
        self.file, self._key = file, key
        self.answers: dict[int, dict[str, Any]] = defaultdict(dict)
        """The cells that were decided, by row number and column. None empties a cell."""
        self.is_over = False
        self._readings, self._read_on = file.readings.to_numpy(float), file.read_on.to_numpy(float)
        self._second_desk = SecondDesk(file, plan.setting) if plan.setting.second else None
        self._remarks: dict[str, list[int]] = defaultdict(list)
        self._names = _coin_names(file.rows.sort_values("screened_on", kind="stable")["patient"].to_dict())
        self._days_of_arms = file.rows["randomized_on"][file.rows["arm"].notna()]
        is_randomized = file.rows["randomized_on"].notna().to_numpy()
        batch = batch_of(self._cohort(), plan.study.operations, also_levels_of=is_randomized)
        sites = {site.name: site for site in self.sites}
        for place, row in enumerate(file.rows.itertuples()):
            if (name := str(row.site)) not in sites:
                sites[name] = OpenSite(len(sites), name, Site.model_validate({}), streams)
            Routine(
                self.clock, self._visit(Patient(place, sites[name], batch, place, _NO_DRAWS), row)
            ).resume()
        if self.committee:
            self.committee.eventual_outcomes = math.nan
            self.committee.begin()

    def run(self, until: float | None = None) -> None:
        """Run to the end of that day, by default the last in the file."""
        times = np.hstack([self.file.rows[list(TIMES)].to_numpy(float), self._read_on])
        day = float(np.nanmax(times, initial=0.0)) if until is None else until
        if self.file.calendar.origin is not None:
            day = float(times[np.floor(times) == day].max(initial=day))  # A date covers its times of day.
        self.enrollment.finished.callbacks.append(lambda _: self._finish())
        end = Alarm(self.clock).set(self.clock.until(day, Turn.END_OF_FILE))
        end.callbacks.append(simpy.core.StopSimulation.callback)
        with suppress(simpy.core.StopSimulation):
            while True:
                self.clock.step()

    def cut(self, *, is_final: bool) -> None:
        """Censor those at risk. If the trial `is_final`, others awaited are lost, and a look owed is held."""
        if is_final:
            if self.setting.outcome.time_at_risk(0.0) is None:
                for order in self.recorder.record().awaited.tolist():
                    self.end_follow_up(self.randomized[order], Ending(0.0, "dropped_out"))
            self.enrollment.close("exhausted")
            self._finish()
        self.censor_all()
        self.clock.clear()

    @property
    def notes(self) -> list[str]:
        return self.file.notes + [f"{what}: {self.file.named(rows)}." for what, rows in self._remarks.items()]

    def _finish(self) -> None:
        if self.committee and not self.is_over:
            self.committee.on_finish()
        self.is_over = True

    def _visit(self, patient: Patient, row: Any) -> Steps[None]:
        """What is still to be decided comes last in its instant, since it follows all that has been."""
        clock, has_arm = self.clock, not math.isnan(row.arm)
        is_undecided = math.isnan(row.enroll_probability) and not has_arm
        yield clock.until(row.screened_on, Turn.UNDECIDED if is_undecided else Turn.SCREENING)
        offered = self._screen(patient, row)
        if math.isnan(row.randomized_on):
            return
        if row.randomized_on > row.screened_on or not (has_arm or is_undecided):
            yield clock.until(row.randomized_on, Turn.RANDOMIZATION if has_arm else Turn.UNDECIDED)
        if not self._randomize(patient, row, offered):
            return
        last = row.randomized_on
        for visit, day in enumerate(self._read_on[patient.row].tolist()):
            if day > last:
                yield clock.until(last := day, Turn.OUTCOME)
            if not (math.isnan(day) or patient.censored):
                self.enter_reading(patient, visit, self._readings.item(patient.row, visit))
                self._randomize_again(patient, row, visit)
        if math.isnan(row.outcome_on):
            return
        is_censored = row.censored == 1
        if row.outcome_on > row.randomized_on:
            yield clock.until(row.outcome_on, Turn.CENSORING if is_censored else Turn.OUTCOME)
        outcome = None if math.isnan(row.outcome) else row.outcome
        if not patient.censored:
            event = "dropped_out" if outcome is None else "censored" if is_censored else "outcome"
            self.end_follow_up(patient, Ending(0.0, event, outcome, is_censored))
        elif not is_censored:
            self._remarks["Events after the monitor's last look were censored at that look"].append(row.Index)

    def _screen(self, patient: Patient, row: Any) -> bool:
        """Enter a screening, and return whether the patient was offered a place."""
        x, given, has_arm = (
            patient.batch.cohort.x[patient.row],
            row.enroll_probability,
            not math.isnan(row.arm),
        )
        is_undecided, is_open = math.isnan(given), self.enrollment.is_open
        was_offered = has_arm or row.offered == 1
        had_chance = given > 0 or was_offered
        if is_undecided and not was_offered and self._key is None:
            self._remarks["Undecided rows were left out"].append(row.Index)
            return False
        is_eligible = self.is_eligible(patient)
        decision = Decision(0.0)
        if had_chance or (is_open and is_eligible):
            decision = self.policy_runner.decide(x, patient.site.name)
        chance = decision.probability if is_undecided else given
        offered = was_offered or (math.isnan(row.offered) and self._coin("offer", row) < chance)
        if is_undecided:
            self.answers[row.Index] |= {"enroll_probability": chance, "offered": int(offered)}
        if not is_open:
            self._remarks[f"Screened {self._closure()}, so the design offers no place"].append(row.Index)
        elif had_chance and not is_eligible:
            self._remarks["Not eligible by the design, but kept as the file has them"].append(row.Index)
        elif is_undecided and not is_eligible:
            self._require_judgeable(patient, row)
        elif abs(chance - decision.probability) > ROUNDING:
            self._remarks["`enroll_probability` differs from the design's"].append(row.Index)
        if had_chance or (is_open and is_eligible):
            if chance == 0 < decision.probability and self.policy.traits().positive_chance:
                self._remarks["Taken to be ineligible, since the policy gives all others a chance"].append(
                    row.Index
                )
                self.enter_ineligible(patient, x)
            else:
                self.enter_decision(patient, x, decision._replace(probability=chance), offered)
        elif is_open:
            self.enter_ineligible(patient, x)
        return offered

    def _randomize(self, patient: Patient, row: Any, offered: bool) -> bool:
        """Enter a randomization, and return whether there was one."""
        is_undecided, given = math.isnan(row.arm), row.arm_probability
        if is_undecided and not (offered and self.enrollment.is_open and self._key):
            if offered:
                why = f"Not randomized {self._closure()}" if self._key else "Undecided rows were left out"
                self._remarks[why].append(row.Index)
            self.answers[row.Index]["randomized_on"] = None
            return False
        if is_undecided:
            self._require_latest(row)
        if not self.enrollment.is_open:
            self._remarks[f"Randomized {self._closure()}, and kept"].append(row.Index)

        def pick(weights: Sequence[float]) -> int:
            return landing(self._coin("arm", row), weights) if is_undecided else int(row.arm)

        arm, chance, share, is_tailored = self.randomizer.assign(patient, pick)
        if is_undecided or math.isnan(given):
            self.answers[row.Index] |= {"arm": self.setting.arms[arm]} if is_undecided else {}
            self.answers[row.Index] |= {"arm_probability": chance} if chance else {}
            given = chance
        if abs(chance - given) > ROUNDING or not chance:
            self._remarks["`arm_probability` differs from the design's"].append(row.Index)
        if self.randomizer.weights_by_chance(patient):
            share = given
        assignment = arm, given, share or float(self.setting.shares[arm]), is_tailored
        self.enter_assignment(patient, assignment, row.outcome_on != row.randomized_on)
        return True

    def _randomize_again(self, patient: Patient, row: Any, visit: int) -> None:
        if self._second_desk is None or visit != (second := self.setting.second_stage).after:
            return
        step = self._second_desk.step(
            patient.row, partial(self._coin, SECOND_ARM, row) if self._key else None
        )
        if step.remark:
            self._remarks[step.remark].append(row.Index)
        if step.is_drawn:
            self.answers[row.Index][SECOND_ARM] = second.arms[step.arm]
        if step.arm >= 0:
            self.enter_second_assignment(patient, step.arm)

    def _coin(self, purpose: str, row: Any) -> float:
        return self._key.coin(purpose, self._names[row.Index]) if self._key else math.nextafter(1, 0)

    def _closure(self) -> str:
        if reason := self.enrollment.stop_reason:
            return (
                f"after enrollment closed on {self.file.calendar.text(self.enrollment.closed_on)} ({reason})"
            )
        return "while enrollment was paused for outcomes"

    def _require_latest(self, row: Any) -> None:
        """A backdated draw would reuse a block's place, or reopen a trial that has since closed."""
        days = self._days_of_arms
        if len(days) and math.floor(row.randomized_on) < math.floor(days.max()):
            latest = days.index[int(days.argmax())]
            raise InputError(
                f"{self.file.source}: {self.file.named([row.Index])} is to be randomized on an earlier day "
                f"than {self.file.named([latest])}, who has an arm already. Give `randomized_on` "
                "the day on which the arm is drawn, or fill in the arm if the patient has had one."
            )

    def _require_judgeable(self, patient: Patient, row: Any) -> None:
        tests = [self.plan.study.operations.eligibility, *self.further_tests()]
        for test in filter(None, tests if patient.batch.imputed[patient.row] else ()):
            if criteria.unjudgeable(test, self.file.covariates.loc[[row.Index]])[0]:
                raise InputError(
                    f"{self.file.source}: {self.file.named([row.Index])} lacks a value that {test.text!r} "
                    "tests. Fill it in, or write 0 in `enroll_probability` if the patient is not eligible."
                )

    def _cohort(self) -> Cohort:
        """A missing value is filled from the study's population, so that later patients do not change it."""
        coding, recorded = self.plan.coding, self.file.covariates
        gaps = recorded.isna()
        if gaps.any(axis=None):
            coding = coding.imputing_from(self.plan.source.probe().recorded)
            for name in recorded.columns[gaps.any()]:
                fill = cells.show(
                    coding.fills[name] if coding.levels[name] else float(f"{coding.fills[name]:.4g}")
                )
                remark = (
                    f"{name!r} is missing, and was taken as {fill}, which is typical of the study's patients"
                )
                self._remarks[remark] += recorded.index[gaps[name]].tolist()
        unknown = np.full((len(recorded), len(self.setting.arms)), np.nan)
        recorded = recorded.reset_index(drop=True)
        return Cohort(
            coding=coding,
            columns=coding.columns(recorded),
            outcomes=unknown,
            means=unknown,
            recorded=recorded,
        )


def _coin_names(ids: dict[Any, str]) -> dict[int, str]:
    """An id keeps its coins if a spreadsheet drops its leading zeros, unless an earlier patient has them."""
    names: dict[int, str] = {}
    taken: set[str] = set()
    for row, text in ids.items():
        names[row] = f" {text.casefold()}" if (name := cells.key(text)) in taken else name
        taken.add(name)
    return names
