"""Draw a population that the study file describes: covariates by their distributions, arms by formulas."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from keyword import iskeyword
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Discriminator, Field, SerializeAsAny, Tag, field_validator, model_validator
from scipy.special import ndtri

from populations.distributions import BernoulliCovariate, CategoricalCovariate, Covariate
from populations.second import SecondTerms, shifted_grids
from populations.visits import OUTCOME, Course, VisitTerms
from simtrial.contracts import (
    Floats,
    Formula,
    NormalOutcome,
    Options,
    Outcome,
    SecondStage,
    Visit,
)
from simtrial.contracts.population import StagedPopulation
from simtrial.contracts.second_stage import FIRST, Histories, first_arms
from simtrial.errors import InputError, suggest
from simtrial.parsing.formula import in_order_of_need
from simtrial.parsing.parameters import used_in

__all__ = ["FormulaPopulation"]

PROBE_PATIENTS = 20_000
QUADRATURE_PATIENTS = 2000
MOST_ARMS = MOST_VISITS = 50

ByPeriod = Annotated[
    Annotated[Formula, Tag("[one]")] | Annotated[list[Formula], Tag("[by period]")],
    Discriminator(lambda value: "[by period]" if isinstance(value, list | tuple) else "[one]"),
]


class Dose(Options):
    """A continuous dose, cut into bands. Each band is an arm, and gives its median dose."""

    distribution: SerializeAsAny[Covariate]
    """How doses are spread: a normal, uniform or log-normal table, as for a covariate."""
    percentiles: list[Annotated[float, Field(gt=0, lt=100)]] = Field(min_length=1, max_length=MOST_ARMS - 1)
    """Where to cut, in rising order: [25, 50, 75] gives the four arms `dose-1` to `dose-4`."""
    mean: Formula
    """The mean outcome, from `dose` and the covariates."""

    @model_validator(mode="after")
    def _cuttable(self) -> Self:
        if isinstance(self.distribution, BernoulliCovariate | CategoricalCovariate):
            raise ValueError("a dose must be continuous: normal, uniform or lognormal. Otherwise use `arms`.")
        if self.distribution.hidden or any(formula.names for formula in self.distribution.formulas):
            raise ValueError("all patients share the doses, so they cannot be hidden or use a covariate.")
        if self.percentiles != sorted(set(self.percentiles)):
            raise ValueError("`percentiles` must rise, as in [25, 50, 75].")
        if self.percentiles[-1] < 1:
            raise ValueError("`percentiles` run from 0 to 100. Write 50 for the median, not 0.5.")
        return self

    def by_arm(self) -> dict[str, float]:
        edges = np.array([0, *self.percentiles, 100]) / 100
        medians = self.distribution.values(ndtri((edges[:-1] + edges[1:]) / 2))
        return {f"dose-{band}": float(dose) for band, dose in enumerate(medians, start=1)}


class FormulaPopulation(StagedPopulation):
    """Covariates of your choosing, and each arm's mean outcome as a formula of them."""

    covariates: dict[str, SerializeAsAny[Covariate]] = Field(min_length=1, max_length=200)
    """Each covariate's distribution, by name: normal, uniform, lognormal, bernoulli or categorical. It may be
    `hidden`, and any figure may be a formula of other covariates."""
    correlation: dict[str, dict[str, Annotated[float, Field(gt=-1, lt=1)]]] = {}
    """Correlations of the normal scores behind the covariates, as in `correlation.age.marker = 0.4`, or
    behind the noise of visits and the outcome, as in `correlation.week4.outcome = 0.7`."""
    arms: dict[str, ByPeriod] = Field({}, max_length=MOST_ARMS)
    """Each arm's mean outcome, by name, control first. For survival: its hazard, or one a period."""
    dose: Dose | None = None
    """In place of `arms`: a dose's `distribution`, the `percentiles` that cut it, and the `mean` formula."""
    outcome: SerializeAsAny[Outcome] = NormalOutcome(sd=1.0)
    """How outcomes scatter: normal (`sd`), binary, count (`zero_inflation`) or survival (`horizon`)."""
    drift: Formula | None = None
    """A trend in the `day` of arrival, added to every arm's mean; for survival, to the log of its hazard."""
    visits: dict[str, VisitTerms] = Field({}, max_length=MOST_VISITS)
    """Readings before the outcome, by name and in order. Each has `at` and `arms`, and may have `outcome`."""
    second: SecondTerms | None = None
    """A second randomization: `after` a visit, of those `who` pass a test, to its own `arms`."""

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self._draw(count, rng, is_probe=False)

    def hidden_covariates(self) -> Sequence[str]:
        return [name for name, covariate in self.covariates.items() if covariate.hidden]

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        if self.visits and self._course.causes:
            means = self._course.means(patients, self._arm_parameters)
        else:
            means = self.outcome.means(self._parameters(patients))
        return pd.DataFrame(means, patients.index, _index(tuple(self._arms)).view(), copy=False)

    def outcomes(self, means: Floats, rng: np.random.Generator) -> Floats:
        return self.outcome.draw(means, rng)

    def potential_outcomes(self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator) -> Floats:
        if self.visits:
            return self.potential_trajectories(patients, means, rng)[..., -1]
        if self.outcome.parameter == "mean":
            return self.outcomes(means, rng)
        return self.outcome.potential(self._parameters(patients), rng)

    def potential_trajectories(
        self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
    ) -> Floats:
        if not self.visits:
            return super().potential_trajectories(patients, means, rng)
        return self._course.trajectories(patients, self._arm_parameters, rng)

    def visit_schedule(self) -> Sequence[Visit]:
        return self._course.schedule if self.visits else ()

    def second_stage(self) -> SecondStage | None:
        return self.second.stage(self.visits) if self.second else None

    def second_means(self, history: pd.DataFrame) -> Floats:
        assert self.second
        return self.second.means(history, self.outcome)

    def histories(
        self, patients: pd.DataFrame, arm: int, nodes: int, rng: np.random.Generator
    ) -> Iterator[Histories]:
        assert self.second
        needed, after = self._course.names | self.second.names, self.second.stage(self.visits).after
        patients = patients[[name for name in patients.columns if name in needed]]
        grids = partial(shifted_grids, len(patients), nodes, rng)
        return self._course.forks(arm, patients, after, self._arm_parameters, grids)

    def outcome_kind(self) -> Outcome:
        return self.outcome

    def drifts(self) -> bool:
        return self.drift is not None

    def is_homogeneous(self) -> bool:
        # A subclass may have means of its own.
        if self.visits or self.drift or type(self) is not FormulaPopulation:
            return False
        return not any(each.names & self.covariates.keys() for own in self._arms.values() for each in own)

    @field_validator("covariates")
    @classmethod
    def _nameable(cls, covariates: dict[str, Covariate]) -> dict[str, Covariate]:
        for name in covariates:
            if not all(part.isidentifier() and not iskeyword(part) for part in name.split(".")):
                raise ValueError(
                    f"a formula could not name the covariate {name!r}. Use letters, digits and _, "
                    "start with a letter, and avoid words such as `if` and `class`."
                )
        return covariates

    @model_validator(mode="after")
    def _probe(self) -> Self:
        if self.dose is None and len(self.arms) < 2:
            raise ValueError('`arms` needs two or more, as in arms = { control = "0", treated = "1" }.')
        if self.dose is not None and self.arms:
            raise ValueError("`arms` and `dose` both define the arms. Keep one.")
        if self.dose is not None and "dose" in self.covariates:
            raise ValueError("the covariate 'dose' would hide the dose itself. Rename it.")
        for name, formula in (("dose", self.dose and self.dose.mean), ("day", self.drift)):
            if formula and name in used_in(formula):
                raise ValueError(f"the parameter {name!r} would hide the {name} itself. Rename it.")
        if any(not arm.strip() for arm in self.arms):
            raise ValueError("an arm has an empty name. Name it.")
        for arm, formulas in self.arms.items():
            if isinstance(formulas, list) and len(formulas) != self.outcome.periods:
                raise ValueError(
                    f"arm {arm!r} lists {len(formulas)} formulas, and the outcome has {self.outcome.periods} "
                    "period(s). A survival outcome has one more period than it has `changes`."
                )
        low, high = self.outcome.mean_range
        patients = self._draw(PROBE_PATIENTS, np.random.default_rng(0), is_probe=True)
        if self.drift is not None:
            if "day" in self.covariates:
                raise ValueError("the covariate 'day' would hide the day in `drift`. Rename it.")
            _evaluate("`drift`", self.drift, patients.assign(day=0.0))
        scores = self._course.scores(len(patients), np.random.default_rng(1)) if self.visits else None
        for arm in self._arms:
            readings = {} if scores is None else self._course.readings(arm, patients, scores, is_probe=True)
            mean = self._formulas(arm, patients.assign(**readings))
            # Rounding may carry a formula that touches a bound just past it.
            if mean.min() < low - 1e-9 or mean.max() > high + 1e-9:
                raise ValueError(
                    f"the {self.outcome.parameter} of arm {arm!r} runs from {mean.min():.3g} to "
                    f"{mean.max():.3g}, but for this kind of outcome it must lie between {low:g} and "
                    f"{high:g}. {self.outcome.cure}"
                )
        if self.second:
            self._probe_second(self.second, patients)
        if self.visits and self._course.causes:
            self._course.coarsen(patients[:QUADRATURE_PATIENTS], self._arm_parameters)
        return self

    def _probe_second(self, second: SecondTerms, patients: pd.DataFrame) -> None:
        stage, noise = second.stage(self.visits), [OUTCOME, *self.visits]
        if self.dose is not None:
            raise InputError("`dose` does not work with `second`. List the first arms in `arms`.")
        if not np.array_equal(self._mixing(noise), np.eye(len(noise))):
            raise InputError(
                "`correlation` of visits or the outcome does not work with `second`. Let the later formulas "
                "read the earlier visits instead."
            )
        scores = self._course.scores(len(patients), np.random.default_rng(1))
        for position, arm in enumerate(self.arms):
            first = first_arms(np.full(len(patients), position), list(self.arms))
            history = patients.assign(**self._course.readings(arm, patients, scores), **{FIRST: first})
            second.probe(stage, history, self.outcome)

    def _draw(self, count: int, rng: np.random.Generator, *, is_probe: bool) -> pd.DataFrame:
        mixed = rng.standard_normal((count, len(self.covariates))).T
        if self.correlation:
            mixed = np.dot(self._mixing(list(self.covariates)), mixed)
        scores = dict(zip(self.covariates, mixed, strict=True))
        needs = {
            name: {need for formula in covariate.formulas for need in formula.names}
            for name, covariate in self.covariates.items()
        }
        columns: dict[str, Any] = {}
        for name in in_order_of_need("covariates", needs) if any(needs.values()) else needs:
            covariate, known = self.covariates[name], None
            try:
                if needs[name]:
                    known = pd.DataFrame(columns, pd.RangeIndex(count), copy=False)
                if is_probe:
                    covariate.check(known)
                columns[name] = covariate.values(scores[name], known)
            except ValueError as error:
                raise InputError(f"for the covariate {name!r}, {error}") from None
        names, ordered = _index(tuple(self.covariates)).view(), [columns[name] for name in self.covariates]
        if all(isinstance(column, np.ndarray) for column in ordered):
            return pd.DataFrame(np.array(ordered).T, columns=names, copy=False)
        patients = pd.DataFrame(dict(enumerate(ordered)), copy=False)
        patients.columns = names
        return patients

    @property
    def _arms(self) -> dict[str, list[Formula]]:
        """Each arm has a formula for each period."""
        if self.dose is not None:
            return {arm: [self.dose.mean] for arm in self.dose.by_arm()}
        return {arm: each if isinstance(each, list) else [each] for arm, each in self.arms.items()}

    @cached_property
    def _course(self) -> Course:
        if clash := [name for name in self.visits if name in (*self.covariates, OUTCOME, "day", "dose")]:
            raise InputError(f"{clash[0]!r} already names something else in formulas. Rename the visit.")
        if self.drift is not None and (read := self.drift.names & self.visits.keys()):
            raise InputError(f"`drift` cannot read the visit {min(read)!r}. Use the `day` and covariates.")
        doses = self.dose.by_arm() if self.dose else {}
        return Course(self.visits, self.outcome, self._arms, doses, self._mixing([OUTCOME, *self.visits]))

    def _parameters(self, patients: pd.DataFrame) -> Floats:
        """Return patients by arms by periods."""
        return np.stack([self._arm_parameters(arm, patients).T for arm in self._arms], axis=1).T

    def _arm_parameters(self, arm: str, patients: pd.DataFrame) -> Floats:
        parameters = np.empty((self.outcome.periods, len(patients)))
        # A patient too rare for the probe to have met must not end a long run. The bound is their truth.
        parameters[:] = self._formulas(arm, patients).clip(*self.outcome.mean_range)
        if self.drift is not None:
            dated = patients if "day" in patients else patients.assign(day=0.0)
            parameters = self.outcome.drifted(parameters, _evaluate("`drift`", self.drift, dated))
        return parameters.T

    def _formulas(self, arm: str, patients: pd.DataFrame) -> Floats:
        """Evaluate an arm's formulas, giving periods by patients."""
        if self.dose is None:
            return _evaluate(f"arm {arm!r}", self.arms[arm], patients)
        return _evaluate(f"arm {arm!r}", self.dose.mean, patients.assign(dose=self.dose.by_arm()[arm]))

    def _mixing(self, names: list[str]) -> Floats:
        """Return the Cholesky factor of the Gaussian copula of the covariates, or of the noise."""
        position = {name: index for index, name in enumerate(names)}
        matrix, known = (
            np.eye(len(position)),
            [*self.covariates, *self.visits, *[OUTCOME] * bool(self.visits)],
        )
        for first, partners in self.correlation.items():
            for second, correlation in partners.items():
                if unknown := [name for name in (first, second) if name not in known]:
                    raise InputError(
                        f"`correlation` names {unknown[0]!r}, which is no covariate"
                        f"{' or visit' * bool(self.visits)}. {suggest(unknown[0], known)}"
                    )
                if not {first, second} <= position.keys():
                    if {first, second} <= self.covariates.keys() or {first, second} <= {
                        *self.visits,
                        OUTCOME,
                    }:
                        continue
                    raise InputError(
                        f"`correlation` pairs {first!r} with {second!r}, a covariate with noise. Put the "
                        "covariate in the formula for the mean instead."
                    )
                if first in self.correlation.get(second, {}):
                    raise InputError(
                        f"`correlation` pairs {first!r} with {second!r} in both orders. "
                        "Give each pair of different covariates once."
                    )
                row, column = position[first], position[second]
                matrix[row, column] = matrix[column, row] = correlation
        try:
            return np.asarray(np.linalg.cholesky(matrix), dtype=float)
        except np.linalg.LinAlgError:
            raise InputError(
                "the values in `correlation` contradict each other (a pair that is not given counts as 0). "
                "Weaken them, or give the missing pairs."
            ) from None


def _evaluate(subject: str, formulas: Formula | list[Formula], patients: pd.DataFrame) -> Floats:
    try:
        return np.array([each(patients) for each in (formulas if isinstance(formulas, list) else [formulas])])
    except InputError as error:
        raise InputError(f"for {subject}, {error}") from None


@cache
def _index(names: tuple[str, ...]) -> "pd.Index[str]":
    """Return a cached index, since one of text takes longer to build than a thousand patients to draw."""
    return pd.Index(names)
