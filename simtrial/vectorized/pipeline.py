"""Work out who would be screened and randomized, and when, if no monitor stepped in."""

import math
from collections.abc import Hashable, Iterator
from itertools import islice, repeat
from typing import Any, NamedTuple

import numpy as np

from simtrial.contracts import Flags, Floats, Integers
from simtrial.engine.flow import MOST_UNSCREENED, Trial
from simtrial.engine.sites import arrivals_at
from simtrial.protocol import criteria
from simtrial.protocol.operations import case_mixes
from simtrial.vectorized.ticks import NeedsEngine, ticks


class _Arrivals(NamedTuple):
    """The engine's draws for each arrival, in that order."""

    tick: Floats
    site: Integers
    screening_time: Floats
    consent_coin: Floats
    dropout_coin: Floats
    randomization_delay: Floats
    follow_up: Floats


class Screenings(NamedTuple):
    """The arrivals, in the order in which they would be screened."""

    tick: Floats
    site: Integers
    place: Integers
    """Each one's row in the intake's batches, set end to end."""
    eligible: Flags
    accepts: Flags
    x: Floats


class Entrants(NamedTuple):
    """Those who would be randomized, in that order."""

    tick: Floats
    patient: Integers
    """Each one's row of the screenings."""
    stratum: Integers
    follow_up: Floats
    outcomes: Floats
    """This and the rest are patients by arms."""
    is_missing: Flags
    lost_after: Floats


class Pipeline:
    """Patients do not affect each other here, so all that precedes their arms is known from the start."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._operations = trial, trial.plan.study.operations
        self._coming, self._draws = arrivals_at(trial.sites), trial.intake.draws()
        self._lone_days = trial.sites[0].arrival_days()
        self._batches = {mix: trial.intake.batches_of(mix) for mix in case_mixes(self._operations)}
        self._places = {mix: np.empty(0, dtype=np.int64) for mix in self._batches}
        plan, last = trial.plan, trial.plan.setting.patients
        expected = min(last / self._operations.consent / plan.eligible_share, plan.max_screened[last])
        self.arrivals = self._next(math.ceil(1.1 * expected if expected > last else last) + 1)
        self._follow()
        while self.arrivals.tick[-1] <= (closing := self.reaching(last)[0]):
            more = self._next(len(self.arrivals.tick) // 4 + 16, len(self.arrivals.tick))
            self.arrivals = _Arrivals._make(map(np.concatenate, zip(self.arrivals, more, strict=True)))
            self._follow()
        self.entrants = self._entrants(int(self._entries.searchsorted(closing, side="right")))

    def reaching(self, size: int) -> tuple[float, str]:
        """Return when and why a trial of that size would close."""
        limit, longest = self._trial.plan.max_screened[size], self._operations.max_duration
        ends = [
            (_nth(self.screenings.tick, limit), "max_screened"),
            (_nth(self._entries, size), "patients"),
            (float(ticks(longest or math.inf)), "max_duration"),
        ]
        return min(ends, key=lambda end: end[0])

    def _next(self, count: int, earlier: int = 0) -> _Arrivals:
        if earlier + count > MOST_UNSCREENED:
            raise NeedsEngine
        sites, draws = self._trial.sites, self._draws
        if len(sites) == 1:
            days = np.fromiter(islice(self._lone_days, count), float)
            site, times = np.zeros(len(days), dtype=np.int64), _take(sites[0].screening_times, len(days))
        else:
            coming = list(islice(self._coming, count))
            days = np.array([day for day, _ in coming])
            site = np.array([each.number for _, each in coming], dtype=np.int64)
            times = np.array([next(each.screening_times) for _, each in coming], dtype=float)
        if not len(days):
            raise NeedsEngine  # The arrivals have run dry.
        streams = draws.consent, draws.dropout, draws.randomization_delay, draws.follow_up
        return _Arrivals(ticks(days), site, times, *[_take(stream, len(days)) for stream in streams])

    def _follow(self) -> None:
        """Take the arrivals as far as their randomization."""
        arrivals, place, batches = self.arrivals, self._arrivals_places(), self._trial.intake.batches
        screened = arrivals.tick + ticks(arrivals.screening_time)
        entered = screened + ticks(arrivals.randomization_delay)
        order = screened.argsort(kind="stable")
        place = place[order]
        own_test = self._trial.policy.own_eligibility
        verdicts = [batch.meets(own_test) if own_test else batch.eligible for batch in batches]
        eligible = self._joined([np.frombuffer(bytes(each), bool) for each in verdicts], place)
        accepts = eligible & (arrivals.consent_coin[order] < self._operations.consent)
        x = self._joined([batch.cohort.x for batch in batches], place)
        self.screenings = Screenings(screened[order], arrivals.site[order], place, eligible, accepts, x)
        accepting = accepts.nonzero()[0]
        self._patients = accepting[entered[order[accepting]].argsort(kind="stable")]
        self._numbers = order[self._patients]
        self._entries = entered[self._numbers]
        self.events = [
            arrivals.tick,
            screened[arrivals.screening_time > 0],
            entered[arrivals.randomization_delay > 0],
        ]
        """The times of all the events so far, but for those that follow another of the patient's at once."""

    def _arrivals_places(self) -> Integers:
        """Give the n-th arrival from each case mix its n-th patient."""
        place = np.empty(len(self.arrivals.site), dtype=np.int64)
        for mix, batches in self._batches.items():
            is_own = np.array([site.terms.case_mix == mix for site in self._trial.sites])[self.arrivals.site]
            count = np.count_nonzero(is_own)
            while len(self._places[mix]) < count:
                batch = next(batches)
                rows = np.arange(batch.first, batch.first + len(batch.cohort))
                self._places[mix] = np.concatenate([self._places[mix], rows])
            place[is_own] = self._places[mix][:count]
        return place

    def _entrants(self, count: int) -> Entrants:
        patient, number, batches = self._patients[:count], self._numbers[:count], self._trial.intake.batches
        place, coins = self.screenings.place[patient], self.arrivals.dropout_coin[number]
        dropout = self._trial.plan.dropout
        lost_after = {
            each: np.fromiter(map(each.lost_after, coins.tolist()), float, count)
            if each.hazard
            else np.full(count, math.inf)
            for each in set(dropout)
        }
        return Entrants(
            tick=self._entries[:count],
            patient=patient,
            stratum=self._strata(place, self.screenings.site[patient]),
            follow_up=self.arrivals.follow_up[number],
            outcomes=self._joined([batch.cohort.outcomes for batch in batches], place),
            is_missing=coins[:, None] < self._joined([batch.dropout for batch in batches], place)[..., -1],
            lost_after=np.array([lost_after[each] for each in dropout]).T.copy(),
        )

    def _strata(self, place: Integers, site: Integers) -> Integers:
        if not (factors := self._operations.randomization.balanced_on):
            return np.zeros(len(place), dtype=np.int64)
        by_factor = zip(*(batch.levels for batch in self._trial.intake.batches), strict=True)
        columns = [self._joined([np.array(each, dtype=object) for each in own], place) for own in by_factor]
        columns += [site] * (criteria.SITE in factors)
        numbers: dict[Hashable, int] = {}
        levels = zip(*(column.tolist() for column in columns), strict=True)
        return np.array([numbers.setdefault(each, len(numbers)) for each in levels], dtype=np.int64)

    @staticmethod
    def _joined(tables: list[Any], place: Integers) -> Any:
        return np.asarray(tables[0] if len(tables) == 1 else np.concatenate(tables)).take(place, axis=0)


def _take(stream: Iterator[float], count: int) -> Floats:
    if isinstance(stream, repeat):
        return np.full(count, next(stream), dtype=float)
    return np.fromiter(stream, float, count)


def _nth(times: Floats, count: int) -> float:
    return times.item(count - 1) if count <= len(times) else math.inf
