"""Generates studies for a monitor, large enough to reach its looks."""

from dataclasses import dataclass, replace
from itertools import product

from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from simtrial.contracts import Decision, Evidence, Floats, Monitor, Policy, Traits
from simtrial.study.editing import changed
from simtrial.testing.invariants import Refused, Strata, plan_of, uncheckable
from simtrial.testing.strategies import ARMS, CENTRED, EVERYONE, FIGURE_OF, TIMES, Table, populations, studies

PATIENTS = 150
PATIENTS_AN_EVENT = 3
LEVELS = {"kind": "ordinal", "shares": [0.2, 0.5, 0.3], "utilities": [0, 0.8, 1]}
OUTCOMES = ({"kind": "normal"}, {"kind": "binary"}, {"kind": "count"}, LEVELS, TIMES)
SELECTED_ON = "selected_on"


class Selective(Policy):
    """Offers most places to those whose last covariate is positive."""

    def traits(self) -> Traits:
        return Traits(several_arms=True, positive_chance=True, handles_censoring=True)

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        return Decision(1.0 if x[-1] > 0 else 0.2)


SELECTIVE = {"kind": f"{__name__}:Selective", "estimator": "glm"}


@dataclass(frozen=True, kw_only=True)
class MonitorUnderTest:
    """Holds a monitor, and generates studies that it accepts."""

    monitor: Monitor
    covariates: tuple[str, ...]
    outcomes: tuple[Table, ...] = OUTCOMES
    """These are the kinds of outcome that the monitor accepts."""
    arms: tuple[int, ...] = (2, 3)

    def fixed(self, means: tuple[str, ...], changes: Table, outcome: Table | None = None) -> Strata:
        """Generate studies that differ only in their seed, given the means of the control and the rest."""
        tables = (self.table(means, outcome or self.outcomes[0], arms) for arms in self.arms)
        return [_seeded(st.just(changed(table, changes))) for table in tables]

    def plain(self) -> Strata:
        """Generate studies for each outcome and number of arms, with effects that call for any decision."""
        effects = st.sampled_from(["0.4", "0", f"2 * {self.covariates[0]}", "-1", "2"])
        means = st.tuples(st.just("0"), effects, effects)
        return [
            _seeded(st.builds(self.table, means, st.just(outcome), st.just(arms)))
            for outcome, arms in product(self.outcomes, self.arms)
        ]

    def mixed(self) -> Strata:
        """Generate the studies of `plain` as a single stratum."""
        return [st.one_of(replace(self, arms=self.arms[::-1]).plain())]

    def any_study(self) -> Strata:
        """Generate studies with any operations, and with or without selective enrollment.

        Few of those close early with outcomes on every arm, so one stratum always does.
        """
        early = st.one_of(self.fixed(("0",), {"operations.max_screened": max(self._patients // 5, 1)}))
        return [early, *map(self._operated, sorted({each == TIMES for each in self.outcomes}))]

    def single_study(self) -> Strata:
        return [st.just(self.table(("0", "0.2", "0"), self.outcomes[0], max(self.arms)))]

    def table(self, means: tuple[str, ...], outcome: Table, arms: int) -> Table:
        """Return one study, in which the last of `means` serves any further arms."""
        figures = (FIGURE_OF[outcome["kind"]].format(mean) for mean in (*means, *means[-1:] * arms))
        population = {
            "kind": "formula",
            "covariates": dict.fromkeys((*self.covariates, SELECTED_ON), CENTRED[0]),
            "arms": dict(zip(ARMS[:arms], figures, strict=False)),
            "outcome": outcome,
        }
        days = self.monitor.looks.days
        return {
            "replicates": 1,
            "patients": self._patients,
            "population": population,
            "policies": {"all": EVERYONE},
            "monitor": self.monitor,
            "operations": {"sites": [{"arrivals": self._patients / days[-1]}]} if days else {},
        }

    @property
    def _patients(self) -> int:
        looks = self.monitor.looks
        if looks.outcomes or looks.events:
            return round(looks.marks[-1]) * (PATIENTS_AN_EVENT if looks.events else 1)
        return max(PATIENTS, 2 * len(looks.marks))

    def _operated(self, survival: bool) -> SearchStrategy[Table]:
        population = st.sampled_from(self.arms).flatmap(
            lambda arms: populations(arms=arms, covariates=self.covariates, survival=survival)
        )
        tables = st.sampled_from([EVERYONE, SELECTIVE]).flatmap(
            lambda policy: studies({"p": policy}, patients=st.just(self._patients), population=population)
        )
        return tables.map(lambda table: table | {"monitor": self.monitor})


def prepare(monitor: Monitor, covariates: tuple[str, ...]) -> tuple[MonitorUnderTest, str]:
    """Find which outcomes, and how many arms, a monitor accepts."""
    tested, taken, refusals = MonitorUnderTest(monitor=monitor, covariates=covariates or ("x1", "x2")), [], []
    for outcome, arms in product(tested.outcomes, tested.arms):
        try:
            plan_of(tested.table(("0",), outcome, arms))
        except Refused as refusal:
            refusals.append(refusal)
        else:
            taken.append((outcome, arms))
    if not taken:
        raise uncheckable(refusals[0])
    outcomes = tuple(each for each in OUTCOMES if any(each == outcome for outcome, _ in taken))
    return replace(tested, outcomes=outcomes, arms=tuple(sorted({arms for _, arms in taken}))), ""


def _seeded(tables: SearchStrategy[Table]) -> SearchStrategy[Table]:
    return st.builds(changed, tables, st.fixed_dictionaries({"seed": st.integers(0, 999)}))
