"""Count what a trial has spent, and how long its budget lasts."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.protocol.operations import Costs


class Ledger:
    def __init__(self, costs: Costs, patient_costs: Sequence[float], openings: Iterable[float]) -> None:
        self.screened = 0
        self._screening_cost, self._patient_costs = costs.screening, patient_costs
        self._site_day_cost = costs.site_month / DAYS_A_MONTH
        self._on_patients = 0.0
        self._openings = sorted(openings)
        self._summed_openings = [0.0, *accumulate(self._openings)]

    def add_screening(self) -> None:
        self.screened += 1

    def add_patient(self, arm: int) -> None:
        self._on_patients += self._patient_costs[arm]

    def total(self, day: float) -> float:
        """Return the cost if enrollment closes on `day`."""
        cost = self.screened * self._screening_cost + self._on_patients
        if self._site_day_cost:
            opened = bisect_right(self._openings, day)
            cost += (opened * day - self._summed_openings[opened]) * self._site_day_cost
        return cost

    def runs_out(self, budget: float) -> float:
        """Return the day after which `budget` could not pay for a screening and the dearest patient."""
        spare = budget - self.total(0) - self._screening_cost - max(self._patient_costs)
        if spare < -1e-12 * budget:
            return 0.0
        if not self._site_day_cost:
            return math.inf
        # Site-days are convex in time: the greatest of one straight line for each number of open sites.
        site_days = max(spare, 0) / self._site_day_cost
        return min((site_days + total) / count for count, total in enumerate(self._summed_openings) if count)
