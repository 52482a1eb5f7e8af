"""Count what a trial has spent, and how long its budget lasts."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.protocol.operations import Costs


class Ledger:
    """It keeps the visits apart, since they go on after enrollment has closed."""

    def __init__(
        self,
        costs: Costs,
        patient_costs: Sequence[float],
        openings: Iterable[float],
        visit_costs: Sequence[float] = (),
    ) -> None:
        self.screened = self._randomized = 0
        self.on_visits = 0.0
        self._visit_costs = visit_costs
        self._screening_cost, self._patient_costs = costs.screening, patient_costs
        self._site_start_cost, self._site_day_cost = costs.site_start, costs.site_month / DAYS_A_MONTH
        self._spent: float = costs.fixed
        self._openings = sorted(openings)
        self._summed_openings = [0.0, *accumulate(self._openings)]
        self._on_sites_at_openings = [self._on_sites(n + 1, day) for n, day in enumerate(self._openings)]

    def add_screening(self) -> None:
        self.screened += 1

    def add_patient(self, arm: int) -> None:
        self._spent += self._patient_costs[arm]
        self._randomized += 1

    def add_visit(self, visit: int) -> None:
        self.on_visits += self._visit_costs[visit]

    def total(self, day: float) -> float:
        """Return the cost if enrollment closes on `day`. A site that is due to open just then never does."""
        cost = self.screened * self._screening_cost + self._spent
        if self._site_day_cost or self._site_start_cost:
            cost += self._on_sites(bisect_left(self._openings, day), day)
        return cost

    def runs_out(self, budget: float) -> float:
        """Return the day after which `budget` could not pay for a screening and the dearest patient."""
        spare = budget - self.total(0) - self._screening_cost - max(self._patient_costs)
        spare -= (self._randomized + 1) * sum(self._visit_costs)  # In case all attend.
        if spare < -1e-12 * budget:
            return 0.0
        opened = bisect_right(self._on_sites_at_openings, max(spare, 0))
        next_opening = self._openings[opened] if opened < len(self._openings) else math.inf
        if not (opened and self._site_day_cost):
            return next_opening
        site_days = max(spare - opened * self._site_start_cost, 0) / self._site_day_cost
        return min((site_days + self._summed_openings[opened]) / opened, next_opening)

    def _on_sites(self, opened: int, day: float) -> float:
        site_days = opened * day - self._summed_openings[opened]
        return site_days * self._site_day_cost + opened * self._site_start_cost
