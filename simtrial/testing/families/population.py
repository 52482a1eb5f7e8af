"""Checks populations, by asking them directly for patients, means and outcomes."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats

from simtrial.contracts import Floats, Integers, Outcome, Population
from simtrial.contracts.population import PatientSource
from simtrial.contracts.validation import plug_in_at_fault
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import known_outcomes
from simtrial.protocol.messages import about
from simtrial.protocol.plan import Plan
from simtrial.sources import answers
from simtrial.testing.invariants import (
    Family,
    Invariant,
    Refused,
    Strata,
    Violation,
    during,
    options_of,
    plan_of,
    require_options,
)
from simtrial.testing.isolation import isolated
from simtrial.testing.reproducibility import ROUNDING, Trace, reproducibility_invariants, require_alike
from simtrial.testing.strategies import EVERYONE, Table, horizon_of

MANY, SMALL_DRAWS = 4000, 200
# This is the significance level of each test of one covariate or arm in one study.
FALSE_ALARM = 1e-9
STANDARD_ERRORS = float(stats.norm.isf(FALSE_ALARM / 2))


class _Sampler:
    """Draws from a population as the engine does."""

    def __init__(self, plan: Plan) -> None:
        assert isinstance(plan.study.population, Population)
        self.population, self.arms, self._coding = plan.study.population, plan.setting.arms, plan.full_coding
        self._horizon = horizon_of(plan.setting)
        self.rng = np.random.default_rng(plan.study.seed)

    def draw(self, count: int) -> pd.DataFrame:
        with during(f"`draw({count}, rng)`"):
            return self._coding.tidy(answers.drawn(self.population, count, self.rng))

    def features(self, *counts: int) -> dict[str, Floats]:
        x = np.concatenate([self._coding.encode(self.draw(count)) for count in counts])
        return dict(zip(self._coding.features, x.T, strict=True))

    def means(self, patients: pd.DataFrame) -> Floats:
        with during(f"`means` of {len(patients)} patients"):
            means = answers.means(self.population, patients.reset_index(drop=True))
        if (arms := tuple(map(str, means.columns))) != self.arms:
            raise Violation(f"`means` gave the arms {self.arms}, and later {arms}.", "runs")
        return means.to_numpy(float)

    def outcomes(self, patients: pd.DataFrame, means: Floats) -> Floats:
        """Draw outcomes. A time to an event is truncated at the horizon, to match its restricted mean."""
        with during(f"`outcomes` of {len(means)} patients"):
            outcomes = answers.outcomes(self.population, patients.copy(), means, self.rng)
        if self._horizon is None:
            return outcomes
        if (outcomes < 0).any():
            raise Violation(f"A time to an event is {outcomes.min():.3g}, and cannot be negative.", "runs")
        return np.minimum(outcomes, self._horizon)


def _plan(table: Table) -> Plan:
    """Plan a study that asks nothing special of the population, so that a refusal is its fault."""
    try:
        return plan_of(table)
    except Refused as refusal:
        raise Violation(str(refusal), "runs") from None


@contextmanager
def _sampling(table: Table) -> Iterator[_Sampler]:
    with isolated(table):
        yield _Sampler(_plan(table))


def _trace(plan: Plan, replicate: int) -> Trace:
    (policy,) = plan.study.policies.values()
    with during("a trial"):
        trial = conduct(plan, policy, replicate, plan.folds[0])
        data, later = known_outcomes(trial), trial.source.scorer(plan.setting.patients).patients
    return {
        "an arm's name": plan.setting.arms,
        "a covariate's name": plan.setting.features,
        "a patient's covariate": data.x,
        "an outcome": data.outcome,
        "a reading": np.nan_to_num(data.readings),
        "a test patient's covariate": later.x,
        "a test patient's mean": later.means,
    }


def _run(table: Table) -> None:
    with isolated(table):
        plan = _plan(table)
        options = options_of(table["population"])
        _trace(plan, 0)
        require_options(plan.study.population, options)
        if isinstance(plan.study.population, Population):
            sampler = _Sampler(plan)
            for count in (1, 2, 7):
                patients = sampler.draw(count)
                sampler.outcomes(patients, sampler.means(patients))


def _compare_draws(table: Table) -> None:
    with _sampling(table) as sampler:
        first, second, few = (
            sampler.features(MANY),
            sampler.features(MANY),
            sampler.features(*[2] * SMALL_DRAWS),
        )
    for name, values in first.items():
        if _are_correlated(values, second[name]):
            raise Violation(
                f"A patient's {name} follows from their row in the draw: two draws are correlated."
            )
        if _are_correlated(values[1:], values[:-1]):
            raise Violation(f"A patient's {name} is correlated with that of the patient in the row before.")
        if _are_correlated(few[name][::2], few[name][1::2]):
            raise Violation(f"In draws of 2, one patient's {name} is correlated with the other's.")
        if stats.ks_2samp(values, few[name], method="asymp").pvalue < FALSE_ALARM:
            raise Violation(
                f"The distribution of {name} depends on `count`. Its mean and SD are {_moments(values)} "
                f"in a draw of {MANY}, and {_moments(few[name])} in draws of 2."
            )


def _ask_for_means_again(table: Table) -> None:
    with _sampling(table) as sampler:
        patients = sampler.draw(200)
        means = sampler.means(patients)
        for circumstance, rows in {
            "Asked again": slice(None),
            "With the patients in reverse order": slice(None, None, -1),
            "With fewer other patients beside them": slice(5),
        }.items():
            before, after = means[rows], sampler.means(patients.iloc[rows])
            require_alike({"a patient's mean": before}, {"a patient's mean": after}, circumstance, ROUNDING)


def _compare_outcomes(table: Table) -> None:
    with _sampling(table) as sampler:
        means = sampler.means(patients := sampler.draw(5 * MANY))
        errors, again = (sampler.outcomes(patients, means) - means for _ in range(2))
    for arm, mean, error, other in zip(sampler.arms, means.T, errors.T, again.T, strict=True):
        if np.abs(error).max() <= ROUNDING * np.abs(mean).max():
            continue
        if np.array_equal(error, other):
            raise Violation(
                f"Asked again with new random numbers, `outcomes` gave the same noise on {arm!r}."
            )
        order = np.argsort(mean, kind="stable")
        groups = {"all patients": order, "those with low means": order[: 2 * MANY]}
        for whom, rows in (groups | {"those with high means": order[-2 * MANY :]}).items():
            if _has_nonzero_mean(error, rows):
                raise Violation(
                    f"On {arm!r}, the outcomes of {whom} average {(mean + error)[rows].mean():.4g}, "
                    f"and their means {mean[rows].mean():.4g}."
                )
        if _has_nonzero_mean(error * other, order):
            raise Violation(
                f"Asked twice, `outcomes` missed the same patients' means on {arm!r} the same way."
            )


def _look_for_hidden(table: Table) -> None:
    with isolated(table):
        plan = _plan(table)
        population, (policy,) = plan.study.population, plan.study.policies.values()
        assert isinstance(population, Population)
        with during("a trial"):
            trial = conduct(plan, policy, 0, None)
            own = population.for_replicate(np.random.default_rng(plan.study.seed))
            hidden = {*population.hidden_covariates(), *own.hidden_covariates()}
    seen = {
        *trial.design.coding.levels,
        *(name for each in trial.intake.batches for name in each.cohort.columns),
    }
    if leaked := hidden & seen:
        raise Violation(f"The trial saw {min(leaked)!r}, which was not hidden when the study was read.")


def _has_nonzero_mean(errors: Floats, rows: Integers) -> bool:
    # The second term allows for an event so rare that the sample has none, and so no scatter.
    """Test by a two-sided z-test whether the errors in `rows` have a mean other than 0."""
    allowed = STANDARD_ERRORS * errors[rows].std() / len(rows) ** 0.5 + 20 * np.ptp(errors) / len(rows)
    return bool(abs(errors[rows].mean()) > allowed)


def _are_correlated(one: Floats, other: Floats) -> bool:
    """Test Spearman's correlation. A nearly constant variable is skipped, as its null is far from normal."""
    is_rare = np.unique(one, return_counts=True)[1].max() > 0.95 * len(one)
    return not is_rare and abs(stats.spearmanr(one, other).statistic) * len(one) ** 0.5 > STANDARD_ERRORS


def _moments(values: Floats) -> str:
    return f"{values.mean():.3g} and {values.std():.3g}"


def _prepare(population: PatientSource, covariates: tuple[str, ...]) -> tuple[PatientSource, str]:
    """Read any data once, so that a bad file is bad input and the copies need not read it again."""
    population = copy.copy(population)
    with about("population"), plug_in_at_fault(population):
        population.account()
    return population, ""


def _study(population: PatientSource, seed: int = 0) -> Table:
    size: Table = {"patients": 40} if isinstance(population, Population) else {}
    with plug_in_at_fault(population):
        visits, kind = answers.visits(population), population.outcome_kind()
        if visits and Outcome.model_validate(kind or "normal").time_at_risk(0.0) is None:
            size["operations"] = {"outcome_delay": 2 * max(visit.day for visit in visits)}
    return {"seed": seed, "replicates": 1, **size, "population": population, "policies": {"all": EVERYONE}}


def _studies(population: PatientSource) -> Strata:
    return [st.integers(0, 999).map(lambda seed: _study(population, seed))]


def _of_simulated(name: str, why: str, experiment: Callable[[Table], None]) -> Invariant[PatientSource]:
    def exemption(population: PatientSource) -> str | None:
        return None if isinstance(population, Population) else "Its patients are real."

    return Invariant(name, why, _studies, experiment, exemption, needs=("repeatable", "no-leaked-state"))


_INVARIANTS: tuple[Invariant[PatientSource], ...] = (
    Invariant(
        "runs",
        "The engine asks for 1 patient or for many, and needs the same columns and arms each time.",
        _studies,
        _run,
    ),
    Invariant(
        "inputs-unchanged",
        "Results are reported against the options. Leave them as they are.",
        _studies,
        _run,
    ),
    *reproducibility_invariants(
        _trace,
        _studies,
        lambda population: [st.just(_study(population))],
        cure="Draw only from the `rng` that is passed in.",
    ),
    _of_simulated(
        "independent-patients",
        "The engine draws patients in batches of any size, and scores rules on other batches. Draw each "
        "patient afresh from `rng`, with no regard to `count` or to their row.",
        _compare_draws,
    ),
    _of_simulated(
        "fixed-truth",
        "Regret is measured against `means`, so a patient's must follow from their own covariates alone. "
        "Put noise in `outcomes`, and centre on constants, not on the patients at hand.",
        _ask_for_means_again,
    ),
    _of_simulated(
        "outcomes-match-means",
        "Policies learn from `outcomes` and are scored on `means`. Add fresh noise whose mean is 0. If you "
        "clip or transform the outcome, give its real mean.",
        _compare_outcomes,
    ),
    _of_simulated(
        "stays-hidden",
        "What policies, monitors, analyses and logs may see is settled when the study is read. Give the same "
        "`hidden_covariates` every time, and in every replicate.",
        _look_for_hidden,
    ),
)

# The population is the whole of these studies, so there is nothing to shrink.
FAMILY = Family(
    "population",
    PatientSource,
    _prepare,
    tuple(replace(each, shrinks=False, needs=(*each.needs, "runs")) for each in _INVARIANTS),
)
