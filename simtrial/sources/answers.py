"""Ask a population for its answers, and hold each to the contract."""

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Outcome, Population, Visit
from simtrial.contracts.population import PatientSource
from simtrial.contracts.validation import InvalidAnswer, check_finite


def drawn(population: Population, count: int, rng: np.random.Generator) -> pd.DataFrame:
    patients = population.draw(count, rng)
    if not isinstance(patients, pd.DataFrame) or len(patients) != count or not patients.shape[1]:
        complaint = "must return a DataFrame of `count` rows, with a column a covariate."
        raise InvalidAnswer(population, "draw", complaint)
    if not all(isinstance(name, str) for name in patients.columns.tolist()):
        raise InvalidAnswer(population, "draw", "must name its columns with text.")
    return patients


def visible(population: Population, patients: pd.DataFrame) -> list[str]:
    """Return the covariates that a trial may see."""
    hidden = population.hidden_covariates()
    if not isinstance(hidden, list | tuple | set | frozenset) or any(name not in patients for name in hidden):
        complaint = f"gave {hidden!r}. Give a list of columns of `draw`: {', '.join(patients.columns)}."
        raise InvalidAnswer(population, "hidden_covariates", complaint)
    return [name for name in patients.columns if name not in hidden]


def means(population: Population, patients: pd.DataFrame) -> pd.DataFrame:
    count, answer = len(patients), population.means(patients)
    if not isinstance(answer, pd.DataFrame) or len(answer) != count or answer.shape[1] < 2:
        complaint = "must return a DataFrame with a row a patient, and two or more arms."
        raise InvalidAnswer(population, "means", complaint)
    check_finite(population, "means", "means", answer.to_numpy(), patients=count, arms=answer.shape[1])
    return answer


def visits(population: PatientSource) -> tuple[Visit, ...]:
    answer = population.visit_schedule()
    if not isinstance(answer, list | tuple) or not all(
        isinstance(each, Visit)
        and isinstance(each.outcome, Outcome)
        and (0 < each.day < np.inf or np.isnan(each.day))
        for each in answer
    ):
        complaint = f'gave {answer!r}. Give a list such as [Visit("week4", 28, NormalOutcome())].'
        raise InvalidAnswer(population, "visit_schedule", complaint)
    return tuple(answer)


def trajectories(
    population: Population, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
) -> Floats:
    """Return patients by arms by each reading, if there are any, and then the outcome."""
    if not (schedule := visits(population)):
        return outcomes(population, patients, means, rng)[..., None]
    method, shape = "potential_trajectories", (*means.shape, len(schedule) + 1)
    answer = np.asarray(population.potential_trajectories(patients, means.copy(), rng), dtype=float)
    if answer.shape != shape or np.isinf(answer).any():
        complaint = f"must return finite patients by arms by each reading and the outcome, here {shape}."
        raise InvalidAnswer(population, method, complaint)
    check_finite(population, method, "outcomes", answer[..., -1], patients=shape[0], arms=shape[1])
    return answer


def outcomes(
    population: Population, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
) -> Floats:
    if visits(population):
        return trajectories(population, patients, means, rng)[..., -1]
    answer = population.potential_outcomes(patients, means.copy(), rng)
    is_inherited = type(population).potential_outcomes is Population.potential_outcomes
    method = "outcomes" if is_inherited else "potential_outcomes"
    return check_finite(population, method, "outcomes", answer, patients=len(means), arms=means.shape[1])
