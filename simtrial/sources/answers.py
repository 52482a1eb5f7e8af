"""Ask a population for its answers, and hold each to the contract."""

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Population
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


def outcomes(
    population: Population, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
) -> Floats:
    answer = population.potential_outcomes(patients, means.copy(), rng)
    is_inherited = type(population).potential_outcomes is Population.potential_outcomes
    method = "outcomes" if is_inherited else "potential_outcomes"
    return check_finite(population, method, "outcomes", answer, patients=len(means), arms=means.shape[1])
