"""Draw the readings at a formula population's visits, and average the outcome over those that it uses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Discriminator, Field, SerializeAsAny, Tag
from scipy.special import ndtri

from simtrial.contracts import Floats, Formula, Integers, Options, Outcome, Visit
from simtrial.contracts.second_stage import FIRST, Histories, first_arms
from simtrial.errors import InputError, suggest
from simtrial.parsing.calendar import parse_days

OUTCOME = "outcome"
# A threshold on a continuous reading is then placed to within 0.2% of its distribution.
QUADRATURE_NODES = 256
MOST_CELLS = 2**17
MOST_PATHS = 20_000

ArmParameters = Callable[[str, pd.DataFrame], Floats]
"""It gives an arm's parameters of the outcome, patients by periods, from the covariates and the readings."""
Grids = Callable[[int], Floats]
"""It gives each patient a grid of their own in so many dimensions: patients by nodes by those."""


class VisitTerms(Options):
    """A reading in mid-follow-up."""

    at: Annotated[float, BeforeValidator(parse_days), Field(gt=0)]
    """From randomization to the visit: days, or text such as "4 weeks"."""
    arms: Annotated[
        Annotated[Formula, Tag("[one]")] | Annotated[dict[str, Formula], Tag("[by arm]")],
        Discriminator(lambda value: "[by arm]" if isinstance(value, Mapping) else "[one]"),
    ]
    """The reading's mean on each arm, or one formula for them all. It may use earlier visits."""
    outcome: SerializeAsAny[Outcome] | None = None
    """How the reading scatters: normal, binary, count or ordinal. Default: as the outcome does."""


class Course:
    """The visits of one population, and the outcome that follows them."""

    def __init__(
        self,
        visits: Mapping[str, VisitTerms],
        outcome: Outcome,
        arms: Mapping[str, Sequence[Formula]],
        doses: Mapping[str, float],
        mixing: Floats,
    ) -> None:
        """`arms` has the outcome's formulas. `mixing` is the copula's factor, with the outcome first."""
        self.schedule = [Visit(name, terms.at, terms.outcome or outcome) for name, terms in visits.items()]
        self._outcome, self._arms, self._doses, self._mixing = outcome, list(arms), doses, mixing
        self._formulas = {name: _by_arm(name, terms.arms, self._arms) for name, terms in visits.items()}
        self._names = {name for formulas in arms.values() for formula in formulas for name in formula.names}
        for name in reversed(self._formulas):
            if name in self._names:
                self._names.update(*(formula.names for formula in self._formulas[name].values()))
        self.causes = [visit for visit in self.schedule if visit.name in self._names]
        """The visits on which the outcome's mean depends."""
        self._nodes = QUADRATURE_NODES
        self._check()

    def scores(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the normal scores behind the outcome and each reading, by patients. They serve every arm."""
        # The readings have a stream of their own, so that visits leave normal outcomes as they were.
        own = rng.spawn(1)[0].standard_normal((len(self.schedule), count))
        return np.asarray(self._mixing @ np.vstack([rng.standard_normal(count), own]))

    def readings(
        self, arm: str, patients: pd.DataFrame, scores: Floats, *, is_probe: bool = False
    ) -> dict[str, Floats]:
        """Each visit's readings on that arm."""
        readings: dict[str, Floats] = {}
        for visit, own in zip(self.schedule, scores[1:], strict=True):
            is_read = self._formulas[visit.name][arm].names & readings.keys()
            known = patients.assign(**readings) if is_read else patients
            readings[visit.name] = visit.outcome.quantiles(self._parameters(visit, arm, known, is_probe), own)
        return readings

    def trajectories(self, patients: pd.DataFrame, final: ArmParameters, rng: np.random.Generator) -> Floats:
        scores = self.scores(len(patients), rng)
        drawn = np.empty((len(patients), len(self._arms), len(self.schedule) + 1))
        for position, arm in enumerate(self._arms):
            readings = self.readings(arm, patients, scores)
            parameters = final(arm, patients.assign(**readings) if self.causes else patients)
            drawn[:, position].T[:] = [*readings.values(), self._outcome.quantiles(parameters, scores[0])]
        return drawn

    def means(self, patients: pd.DataFrame, final: ArmParameters) -> Floats:
        """The outcome's means, patients by arms, over the readings that each patient might have."""
        means = np.zeros((len(patients), len(self._arms)))
        patients = patients[[name for name in patients.columns if name in self._names or name == "day"]]
        for position, arm in enumerate(self._arms):
            for rows, known, chances in self.histories(arm, patients, self.causes):
                terms = chances * self._outcome.means(final(arm, known))
                means[:, position] += np.bincount(rows, terms, len(means))
        return means

    def histories(
        self, arm: str, patients: pd.DataFrame, visits: Sequence[Visit], grids: Grids | None = None
    ) -> Iterator[tuple[Integers, pd.DataFrame, Floats]]:
        """Yield, in blocks, the readings that patients might have: their rows, all that is known, its chance.

        Readings with few values are enumerated, and the others lie on a grid. Their noise is independent.
        """
        sizes = [visit.outcome.support(np.zeros((1, 1))) for visit in visits]
        dimensions = sum(each is None for each in sizes)
        grid = grids(dimensions) if grids else _grid(dimensions, self._nodes)
        size, grid = grid.shape[-2], np.broadcast_to(grid, (len(patients), *grid.shape[-2:]))
        paths = size * int(np.prod([len(each[0]) for each in sizes if each], dtype=float))
        if paths > MOST_PATHS:
            raise InputError("the outcome's mean depends on too many visits to be worked out. Use fewer.")
        step = MOST_CELLS // paths
        for first in range(0, len(patients), step):
            rows, nodes = np.divmod(np.arange(min(step, len(patients) - first) * size), size)
            rows, chances, axes = rows + first, np.full(len(rows), 1 / size), iter(grid.T)
            known = patients.take(rows)
            for visit in visits:
                parameters = self._parameters(visit, arm, known)
                if support := visit.outcome.support(parameters):
                    kept = np.arange(len(rows)).repeat(len(support[0]))
                    values, chances = np.tile(support[0], len(rows)), (chances[:, None] * support[1]).ravel()
                    rows, nodes, known = rows[kept], nodes[kept], known.take(kept)
                else:
                    values = visit.outcome.quantiles(parameters, next(axes)[nodes, rows])
                known = known.assign(**{visit.name: values})
            yield rows, known, chances

    def forks(
        self, arm: int, patients: pd.DataFrame, after: int, final: ArmParameters, grids: Grids
    ) -> Iterator[Histories]:
        """The `histories` up to that visit, and on to any later one on which the outcome depends."""
        visits = [each for n, each in enumerate(self.schedule) if n <= after or each in self.causes]
        for rows, known, chances in self.histories(self._arms[arm], patients, visits, grids):
            means = self._outcome.means(final(self._arms[arm], known))
            first = first_arms(np.full(len(rows), arm), self._arms)
            yield Histories(rows, known.assign(**{FIRST: first}), chances, means)

    @property
    def names(self) -> set[str]:
        """The columns that any visit's formula needs, or the outcome's."""
        return self._names.union(*(each.names for own in self._formulas.values() for each in own.values()))

    def coarsen(self, patients: pd.DataFrame, final: ArmParameters) -> None:
        """Use one node if that gives these patients the same means, as it does where all is linear."""
        means, self._nodes = self.means(patients, final), 1
        if not np.allclose(self.means(patients, final), means, rtol=1e-10, atol=1e-12):
            self._nodes = QUADRATURE_NODES

    def _parameters(self, visit: Visit, arm: str, known: pd.DataFrame, is_probe: bool = False) -> Floats:
        kind, where = visit.outcome, f"for the visit {visit.name!r} on arm {arm!r}"
        if is_probe and OUTCOME in self._formulas[visit.name][arm].names and OUTCOME not in known:
            raise InputError(
                f"the visit {visit.name!r} reads the outcome, which comes later. Link them by "
                f"`correlation.{visit.name}.outcome` instead."
            )
        known = known.assign(dose=self._doses[arm]) if self._doses else known
        try:
            values, (low, high) = self._formulas[visit.name][arm](known), kind.mean_range
        except InputError as error:
            raise InputError(f"{where}, {error}") from None
        if is_probe and (values.min() < low - 1e-9 or values.max() > high + 1e-9):
            raise InputError(
                f"{where}, the {kind.parameter} runs from {values.min():.3g} to {values.max():.3g}, but for "
                f"a {kind.kind} reading it must lie between {low:g} and {high:g}. {kind.cure}"
            )
        return values.clip(low, high)[:, None]

    def _check(self) -> None:
        names = [visit.name for visit in self.schedule]
        for place, name in enumerate(names):
            if self.schedule[place].outcome.time_at_risk(0.0) is not None:
                raise InputError(
                    f"the reading at {name!r} cannot be a time to an event. Give the visit its own kind, "
                    'as in outcome = "normal".'
                )
            used = {each for formula in self._formulas[name].values() for each in formula.names}
            if later := used & {*names[place:]}:
                raise InputError(
                    f"the visit {name!r} reads {min(later)!r}, which is not known before it. Use only the "
                    "covariates and earlier visits, and list the visits in the order of time."
                )
        if self.causes and self._outcome.time_at_risk(0.0) is not None:
            raise InputError(
                f"a hazard holds from randomization, so it cannot read the visit {self.causes[0].name!r}. "
                f"Link them by `correlation.{self.causes[0].name}.outcome` instead."
            )
        linked = [0, *(1 + names.index(visit.name) for visit in self.causes)]
        if np.abs(np.triu((self._mixing @ self._mixing.T)[np.ix_(linked, linked)], 1)).max() > 1e-12:
            raise InputError(
                f"the outcome's formulas read {', '.join(visit.name for visit in self.causes)}, and "
                "`correlation` links them too, which would move the outcome's mean. Keep one of the links."
            )


def _by_arm(visit: str, formulas: Formula | dict[str, Formula], arms: list[str]) -> dict[str, Formula]:
    if not isinstance(formulas, dict):
        return dict.fromkeys(arms, formulas)
    if unknown := [arm for arm in formulas if arm not in arms]:
        raise InputError(f"visits.{visit}: there is no arm {unknown[0]!r}. {suggest(unknown[0], arms)}")
    if missing := [arm for arm in arms if arm not in formulas]:
        raise InputError(f"visits.{visit}: the arm {missing[0]!r} is left out. Give a formula for every arm.")
    return formulas


@cache
def _grid(dimensions: int, nodes: int) -> Floats:
    """Normal scores, nodes by dimensions. Along each, they are the means of equally likely strata."""
    if not dimensions or nodes == 1:
        return np.zeros((1, dimensions))
    from scipy.stats.qmc import Sobol

    centres = -np.diff(np.exp(-(ndtri(np.linspace(0, 1, nodes + 1)) ** 2) / 2))
    return np.asarray(
        (centres / centres.std())[(Sobol(dimensions, scramble=False).random(nodes) * nodes).astype(int)]
    )
