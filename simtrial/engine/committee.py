"""Act as the data monitoring committee: schedule the looks, validate each ruling and carry it out."""

from collections.abc import Callable

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.interim import InterimAnalysis
from simtrial.contracts import Formula, Monitor, Ruling
from simtrial.contracts.monitor import Occasion
from simtrial.data.record import Amendment
from simtrial.data.recorder import Recorder
from simtrial.engine.clock import Alarm, Clock, Routine, Steps, Turn
from simtrial.engine.enrollment import Enrollment
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.randomization import Randomizer
from simtrial.engine.rulings import checked
from simtrial.engine.timetable import Timetable


class Committee:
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
        self.rulings: list[tuple[Occasion, Ruling]] = []
        self.conclusion: str | None = None
        self.missed_look = False
        """The final analysis came before the look that was due, which could not be reached."""
        self.ended: list[Patient] = []
        self.outcomes_fated = 0
        """This many of the randomized will have an outcome, if followed for long enough."""
        self.eligibility: tuple[Formula, ...] = ()
        self._monitor, self._setting, self._remit = monitor, monitor.setting, monitor.remit(monitor.setting)
        self._clock, self._log, self._enrollment, self._randomizer = clock, log, enrollment, randomizer
        self._recorder, self._design, self._end_follow_up = recorder, design, end_follow_up
        self._fallback_follow_up = fallback_follow_up
        self._timetable = Timetable(monitor.looks, self._setting)
        self._arms = tuple(range(len(self._setting.arms)))
        self._is_waiting = False

    def begin(self, randomized: list[Patient]) -> None:
        """Start waiting for the first look. The trial goes on filling `randomized`."""
        self._randomized = randomized
        Routine(self._clock, self._meetings()).resume()

    def on_ending(self, patient: Patient) -> None:
        self.ended.append(patient)
        if self._timetable.count(patient) and self._is_waiting:
            self._wake()
        elif self._enrollment.stop_reason:
            self._give_up_if_hopeless()

    def on_finish(self) -> None:
        """Hold the final analysis if it is still owed, now that all follow-up is over."""
        if self.conclusion is None:
            self.missed_look = True
            self._meet()
        # It refers back to the trial, which would keep that in memory.
        del self._end_follow_up

    @property
    def places_used(self) -> int:
        return self._timetable.places_used(self._randomized)

    def _meetings(self) -> Steps[None]:
        self._enrollment.closed.callbacks.append(lambda _: self._give_up_if_hopeless())
        while self.conclusion is None:
            if (day := self._timetable.day) is not None:
                yield self._clock.until(day, Turn.LOOK)
            elif not self._timetable.is_due:
                self._due, self._is_waiting = Alarm(self._clock), True
                self._give_up_if_hopeless()
                yield self._due
            self._meet()

    def _wake(self, day: float = 0.0) -> None:
        # In the look's own turn, so that it sees all the outcomes of this instant and precedes any arrival.
        self._is_waiting = False
        self._due.set(self._clock.until(day, Turn.LOOK))

    def _give_up_if_hopeless(self) -> None:
        enrollment, days = self._enrollment, self._fallback_follow_up
        if not (days and self._is_waiting and enrollment.stop_reason):
            return
        # The cured stay at risk, so counting those at risk is not enough.
        has_run_dry = self._timetable.outcomes == self.outcomes_fated
        if enrollment.pending and (has_run_dry or self._timetable.lacking > enrollment.pending):
            self.missed_look = True
            self._wake(self._randomized[-1].began + days)

    def _meet(self) -> None:
        if self.conclusion is not None:
            return
        timetable, day = self._timetable, self._clock.day
        occasion = Occasion(
            number=len(self.rulings) + 1,
            is_final=self.missed_look or timetable.is_last,
            day=day,
            enrolled=len(self._randomized),
            outcomes=timetable.outcomes,
            events=timetable.events if self._setting.outcome.has_events else None,
            progress=timetable.progress(day),
            arms=self._arms,
        )
        look = InterimAnalysis(self._recorder.record(), self._design, occasion)
        ruling = checked(self._monitor.review(look), self._monitor, occasion.arms)
        self.conclusion = ruling.conclusion or ("none" if occasion.is_final else None)
        self.rulings.append((occasion, ruling))
        self._log.add("look", None, (self.conclusion or "continue", occasion.outcomes))
        if self.conclusion:
            self._is_waiting = False
            self._enrollment.close("monitor")
            self._end_follow_up()
            return
        timetable.advance()
        for arm in ruling.drop:
            self._drop(arm)
        if ruling.allocation is not None:
            self._randomizer.reallocate(ruling.allocation)
            self._recorder.amendments.append(Amendment(day, "allocation_changed", self._first_unassigned()))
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
            Amendment(self._clock.day, "arm_dropped", self._first_unassigned(), arm)
        )
        self._log.add("arm_dropped", None, (self._setting.arms[arm],))
        if self._remit.forfeits_places:
            self._enrollment.shrink(self._timetable.shrink(self._arms, self._randomized, self.ended))

    def _first_unassigned(self) -> int:
        """Return the row of the first patient who awaits randomization, or else of the next to be screened."""
        waiting = [each.record_row for each in self._enrollment.candidates if each.record_row >= 0]
        return min(waiting, default=self._recorder.screened)
