"""Act as the data monitoring committee: schedule the looks, validate each ruling and carry it out."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from numbers import Integral, Real
from typing import get_args

import numpy as np

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.interim import InterimAnalysis
from simtrial.contracts import Assessment, Flags, Floats, Formula, Integers, Looks, Monitor, Ruling, Setting
from simtrial.contracts.monitor import Conclusion, LookStatus
from simtrial.contracts.validation import InvalidAnswer, check_finite
from simtrial.data.record import Amendment
from simtrial.data.recorder import Recorder
from simtrial.engine.clock import Alarm, Clock, Routine, Steps, Turn
from simtrial.engine.enrollment import Enrollment
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.randomization import Randomizer

CONCLUSIONS = get_args(Conclusion)
_REAL = (float, Real)  # The first is far quicker to check.


class LookSchedule:
    """The schedule knows which look comes next, and how near it is."""

    def __init__(self, looks: Looks, setting: Setting) -> None:
        self.outcomes = self.events = 0
        self._setting, self._unit, self._is_event = setting, looks.unit, setting.outcome.are_events
        self._marks = [mark * (setting.patients if looks.shares else 1) for mark in looks.marks]
        # Looks by date count outcomes only to measure their progress.
        self._planned = [setting.patients] * len(self._marks) if looks.days else self._marks
        self._targets = [round(count) for count in self._planned]
        self._next = self._counted = 0
        self._counts_arm = [True] * len(setting.arms)
        self._counted_by_arm = [0] * len(setting.arms)

    @property
    def day(self) -> float | None:
        """Return the day of the next look, if the looks are by date."""
        return self._marks[self._next] if self._unit == "days" else None

    @property
    def lacking(self) -> int:
        return self._targets[self._next] - self._counted

    @property
    def is_due(self) -> bool:
        return self.lacking <= 0

    @property
    def is_last(self) -> bool:
        return self._next == len(self._marks) - 1

    def advance(self) -> None:
        self._next += 1

    def count(self, patient: Patient) -> bool:
        """Count the end of a patient's follow-up, and return whether the next look is then due."""
        is_known = is_event = False
        if patient.outcome is not None and not patient.censored:
            is_known, is_event = True, bool(self._is_event(patient.outcome))
            self.outcomes += 1
            self.events += is_event
        step = is_event if self._unit == "events" else is_known or self._unit == "shares"
        self._counted_by_arm[patient.arm] += step
        if self._counts_arm[patient.arm]:
            self._counted += step
        return self._counted >= self._targets[self._next]

    def count_all(self, arms: Integers, outcomes: Floats, censored: Flags) -> None:
        """Count many endings at once. An outcome is NaN where the patient was lost."""
        is_known, is_event, steps = self._tallies(outcomes, censored)
        self.outcomes += int(np.count_nonzero(is_known))
        self.events += int(np.count_nonzero(is_event))
        for arm, count in enumerate(np.bincount(arms[steps]).tolist()):
            self._counted_by_arm[arm] += count
        self._counted = sum(compress(self._counted_by_arm, self._counts_arm))

    def would_count(self, arms: Integers, outcomes: Floats, censored: Flags) -> Flags:
        """Say which of these endings would bring the next look nearer."""
        steps = self._tallies(outcomes, censored)[2]
        return steps if all(self._counts_arm) else steps & np.array(self._counts_arm)[arms]

    def _tallies(self, outcomes: Floats, censored: Flags) -> tuple[Flags, Flags, Flags]:
        is_known = ~(np.isnan(outcomes) | censored)
        is_event = is_known & self._is_event(outcomes)
        if self._unit == "shares":
            return is_known, is_event, np.ones(len(outcomes), dtype=bool)
        steps = is_event if self._unit == "events" else is_known
        return is_known, is_event, steps

    def progress(self, day: float) -> float:
        fraction = self._counted / self._targets[-1]
        if self._unit == "days":
            fraction = self._setting.outcome.information_fraction(fraction, day / self._marks[-1])
        return min(fraction, 1.0)

    def places_used(self, randomized: Integers) -> int:
        """Return the least `patients` that had room for them all, given the places that dropped arms took
        away. `randomized` has each patient's arm.
        """
        if all(self._counts_arm):
            return len(randomized)
        kept = self._kept(randomized)
        return max(len(randomized), math.ceil((kept - 0.5) / self._setting.shares[self._counts_arm].sum()))

    def shrink(self, arms: Sequence[int], randomized: Integers) -> int:
        """Count only these arms from now on, toward their share of each look, and return the trial's size."""
        patients, share = self._setting.patients, float(self._setting.shares[list(arms)].sum())
        self._counts_arm = [arm in arms for arm in range(len(self._counts_arm))]
        gone = len(randomized) - self._kept(randomized)
        places = min(round(patients * share), patients - gone)
        self._targets = [max(min(round(count * share), places), 1) for count in self._planned]
        self._counted = sum(compress(self._counted_by_arm, self._counts_arm))
        return gone + places

    def _kept(self, randomized: Integers) -> int:
        return sum(compress(np.bincount(randomized).tolist(), self._counts_arm))


class Committee:
    """The committee sleeps until each look, consults the monitor, and carries out its ruling."""

    def __init__(
        self,
        monitor: Monitor,
        clock: Clock,
        log: EventLog,
        enrollment: Enrollment,
        randomizer: Randomizer,
        recorder: Recorder,
        *,
        design: TrialDesign,
        end_follow_up: Callable[[], None],
        fallback_follow_up: float | None,
    ) -> None:
        """Take a `fallback_follow_up` where patients are followed until a look, in case none can come."""
        self.rulings: list[tuple[InterimAnalysis, Ruling]] = []
        self.conclusion: str | None = None
        self.missed_look = False
        """The final analysis came before the look that was due, which could not be reached."""
        self.eventual_outcomes = 0.0
        """This many of the randomized will have an outcome, if followed for long enough. NaN if unknown."""
        self.eligibility: tuple[Formula, ...] = ()
        self._monitor, self._setting, self._remit = monitor, monitor.setting, monitor.remit(monitor.setting)
        self._clock, self._log, self._enrollment, self._randomizer = clock, log, enrollment, randomizer
        self._recorder, self._design, self._end_follow_up = recorder, design, end_follow_up
        self.fallback_follow_up = fallback_follow_up
        self.schedule = LookSchedule(monitor.looks, self._setting)
        self._arms = tuple(range(len(self._setting.arms)))
        self._is_waiting = False

    def begin(self) -> None:
        """Start waiting for the first look."""
        Routine(self._clock, self._meetings()).resume()

    def on_ending(self, patient: Patient) -> None:
        if self.schedule.count(patient) and self._is_waiting:
            self._wake()
        elif self._enrollment.stop_reason:
            self._skip_unreachable_look()

    def on_finish(self) -> None:
        """Hold the final analysis if it is still owed, now that all follow-up is over."""
        if self.conclusion is None:
            self.missed_look = True
            self.meet()
        # It refers back to the trial, which would keep that in memory.
        del self._end_follow_up

    @property
    def sequential_alpha(self) -> float | None:
        return self._remit.sequential_alpha

    @property
    def places_used(self) -> int:
        return self.schedule.places_used(self._recorder.record().assignments.arm)

    def _meetings(self) -> Steps[None]:
        self._enrollment.closed.callbacks.append(lambda _: self._skip_unreachable_look())
        while self.conclusion is None:
            if (day := self.schedule.day) is not None:
                yield self._clock.until(day, Turn.LOOK)
            elif not self.schedule.is_due:
                self._due, self._is_waiting = Alarm(self._clock), True
                self._skip_unreachable_look()
                yield self._due
            self.meet()

    def _wake(self, day: float = 0.0) -> None:
        # In the look's own turn, so that it sees all the outcomes of this instant and precedes any arrival.
        self._is_waiting = False
        self._due.set(self._clock.until(day, Turn.LOOK))

    def _skip_unreachable_look(self) -> None:
        enrollment, days = self._enrollment, self.fallback_follow_up
        if not (days and self._is_waiting and enrollment.stop_reason):
            return
        # The cured stay at risk, so counting those at risk is not enough.
        has_all_outcomes = self.schedule.outcomes == self.eventual_outcomes
        if enrollment.pending and (has_all_outcomes or self.schedule.lacking > enrollment.pending):
            self.missed_look = True
            self._wake(self._recorder.record().assignments.day.item(-1) + days)

    def meet(self) -> None:
        """Hold the next look, and carry out its ruling."""
        if self.conclusion is not None:
            return
        schedule, day = self.schedule, self._clock.day
        status = LookStatus(
            number=len(self.rulings) + 1,
            is_final=self.missed_look or schedule.is_last,
            day=day,
            enrolled=self._enrollment.randomized,
            outcomes=schedule.outcomes,
            events=schedule.events if self._setting.outcome.has_events else None,
            progress=schedule.progress(day),
            arms=self._arms,
        )
        look = InterimAnalysis(self._recorder.record(), self._design, status)
        ruling = checked_ruling(self._monitor.review(look), self._monitor, status.arms)
        self.conclusion = ruling.conclusion or ("none" if status.is_final else None)
        self.rulings.append((look, ruling))
        self._log.add("look", None, (self.conclusion or "continue", status.outcomes))
        if self.conclusion:
            self._is_waiting = False
            self._enrollment.close("monitor")
            self._end_follow_up()
            return
        schedule.advance()
        for arm in ruling.drop:
            self._drop(arm)
        if ruling.allocation is not None:
            self._randomizer.reallocate(ruling.allocation)
            self._recorder.amendments.append(Amendment(day, "allocation_changed", self._recorder.screened))
            for arm in self._arms:
                self._log.add("allocation_changed", None, (self._setting.arms[arm], ruling.allocation[arm]))
        if ruling.eligibility is not None:
            self.eligibility += (ruling.eligibility,)
            self._recorder.amendments.append(Amendment(day, "eligibility_narrowed", self._recorder.screened))
            self._log.add("eligibility_narrowed", None, (ruling.eligibility.text,))

    def _drop(self, arm: int) -> None:
        self._arms = tuple(other for other in self._arms if other != arm)
        self._randomizer.drop(arm)
        self._recorder.amendments.append(
            Amendment(self._clock.day, "arm_dropped", self._recorder.screened, arm)
        )
        self._log.add("arm_dropped", None, (self._setting.arms[arm],))
        if self._remit.forfeits_places:
            randomized = self._recorder.record().assignments.arm
            self._enrollment.shrink(self.schedule.shrink(self._arms, randomized))


def checked_ruling(ruling: Ruling, monitor: Monitor, arms: tuple[int, ...]) -> Ruling:
    """Validate a ruling, and return it in plain Python types. `arms` are those still open."""
    if not isinstance(ruling, Ruling):
        raise _fault(monitor, f"returned {ruling!r}. Return a simtrial.Ruling(assessments).")
    assessments = _assessments(ruling.assessments, monitor)
    if ruling.conclusion not in (None, *CONCLUSIONS):
        raise _fault(monitor, f"concluded {ruling.conclusion!r}. Give None, or {', '.join(CONCLUSIONS)}.")
    if ruling.conclusion == "efficacy" and all(each.decision != "efficacy" for each in assessments):
        raise _fault(
            monitor, "concluded efficacy and rejected nothing. Give an Assessment that decision too."
        )
    if ruling.conclusion:
        return Ruling(assessments, ruling.conclusion)
    drop = list(ruling.drop) if isinstance(ruling.drop, Iterable) else [None]
    if not all(isinstance(arm, Integral) and arm in arms for arm in drop):
        raise _fault(monitor, f"dropped {ruling.drop!r}. Give a list of arms from `look.arms`, here {arms}.")
    left = [arm for arm in arms if arm not in drop]
    if len(left) < 2:
        raise _fault(monitor, "left fewer than two arms. Stop the trial with a conclusion instead.")
    if not isinstance(ruling.eligibility, Formula | str | None):
        raise _fault(monitor, f"gave the eligibility {ruling.eligibility!r}. Give a simtrial.Formula.")
    if not (isinstance(ruling.futility, _REAL) and ruling.futility < math.inf):
        raise _fault(monitor, f"gave the futility bound {ruling.futility!r}. Give a z, or leave it out.")
    return Ruling(
        assessments=assessments,
        futility=float(ruling.futility),
        drop=[arm for arm in arms if arm in drop],
        allocation=None if ruling.allocation is None else _allocation(ruling.allocation, monitor, left),
        eligibility=None if ruling.eligibility is None else Formula(ruling.eligibility),
    )


def _assessments(given: object, monitor: Monitor) -> list[Assessment]:
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(each, Assessment) for each in listed):
        raise _fault(
            monitor, f"gave the assessments {given!r}. Give a list of one or more simtrial.Assessment."
        )
    for each in listed:
        if not (isinstance(each.hypothesis, str) and all(isinstance(number, _REAL) for number in each[1:3])):
            raise _fault(monitor, f"gave {each}. Give a name, and then two numbers.")
        if each.decision not in ("continue", *CONCLUSIONS):
            raise _fault(monitor, f"decided {each.decision!r}. Give continue, {', '.join(CONCLUSIONS)}.")
    if len({each.hypothesis for each in listed}) < len(listed):
        raise _fault(monitor, "assessed a hypothesis twice at one look. Give each its own name.")
    return [Assessment(name, float(value), float(bound), decision) for name, value, bound, decision in listed]


def _allocation(given: object, monitor: Monitor, left: list[int]) -> list[float]:
    chances = check_finite(monitor, "review", "chances", given, arms=len(monitor.setting.arms))
    if chances[left].min() <= 0 or np.count_nonzero(chances) > len(left) or abs(chances.sum() - 1) > 1e-6:
        complaint = "Give chances that sum to 1: 0 for each dropped arm, and more for every other."
        raise _fault(monitor, f"gave the allocation {chances.tolist()}. {complaint}")
    return list((chances / chances.sum()).tolist())


def _fault(monitor: Monitor, complaint: str) -> InvalidAnswer:
    return InvalidAnswer(monitor, "review", complaint)
